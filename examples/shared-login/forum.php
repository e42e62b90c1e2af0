<?php
// A PHP application that has no login of its own: it joins the shop's.
// It takes REDIS_URL from the environment, as "dsm dev" prints it.

declare(strict_types=1);

$shop = getenv('SHOP_URL') ?: 'http://127.0.0.1:8001';
$url = parse_url(getenv('REDIS_URL') ?: '');
if (!isset($url['host'], $url['port'], $url['user'], $url['pass'])) {
    refuse(500, 'Set REDIS_URL as "dsm dev" prints it.');
}
session_start([
    'name' => 'forum',
    'save_handler' => 'redis',
    'save_path' => "tcp://$url[host]:$url[port]?auth=$url[user]:$url[pass]",
    'cookie_httponly' => true,
    'cookie_samesite' => 'Lax',
]);

function connect(array $url): Redis
{
    $dsm = new Redis();
    $dsm->connect($url['host'], $url['port']);
    $dsm->auth(rawurldecode("$url[user]:$url[pass]"));
    return $dsm;
}

function redirect(string $to): never
{
    session_write_close();
    header("Location: $to", true, 303);
    exit;
}

function refuse(int $status, string $why): never
{
    http_response_code($status);
    exit(htmlspecialchars($why));
}

/** Spends the shop's code, and returns what it stood for if this browser is the one that asked. */
function redeem(Redis $dsm, mixed $code): ?array
{
    if (!is_string($code) || !preg_match('/^[\w-]{1,100}$/D', $code)) {
        return null;
    }
    [$json] = $dsm->multi()->get("code:$code")->del("code:$code")->exec();
    $login = $json ? json_decode($json, true) : null;
    return $login && hash_equals($_SESSION['state'] ?? '', $login['state']) ? $login : null;
}

switch ($_SERVER['REQUEST_METHOD'] . ' ' . parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH)) {
    case 'GET /':
        break;
    case 'GET /login':
        $_SESSION['state'] = bin2hex(random_bytes(16));
        redirect("$shop/?state=$_SESSION[state]");
    case 'GET /enter':
        $dsm = connect($url);
        $login = redeem($dsm, $_GET['code'] ?? null) ?? refuse(403, 'That code is spent, or is not for this browser.');
        try {
            $_SESSION = ['dsm' => $dsm->rawCommand('DSM.JOIN', $login['id']), 'user' => $login['user']];
        } catch (RedisException $e) {
            refuse(str_starts_with($e->getMessage(), 'DENIED') ? 403 : 503, "Cannot join the login: {$e->getMessage()}");
        }
        session_regenerate_id(true);
        redirect('/');
    case 'POST /logout':
        if (($_SERVER['HTTP_SEC_FETCH_SITE'] ?? 'same-origin') !== 'same-origin') {
            refuse(403, "Send this form from the forum's own page.");
        }
        if (isset($_SESSION['dsm'])) {
            connect($url)->rawCommand('DSM.LOGOUT', $_SESSION['dsm']);
        }
        session_destroy();
        redirect('/');
    default:
        refuse(404, 'There is no such page.');
}
?>
<!doctype html>
<title>Forum</title>
<h1>Forum (PHP)</h1>
<?php if (isset($_SESSION['user'])): ?>
<p>Logged in as <?= htmlspecialchars($_SESSION['user']) ?>.</p>
<form method="post" action="/logout"><button>Log out of both</button></form>
<?php else: ?>
<p>Not logged in. <a href="/login">Log in through the shop</a></p>
<?php endif ?>
<p><a href="<?= htmlspecialchars($shop) ?>">Go to the shop</a></p>
