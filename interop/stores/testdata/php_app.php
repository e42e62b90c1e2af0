<?php
// The shop on PHP's own sessions and phpredis's handler, with their defaults.

$url = parse_url(getenv('REDIS_URL'));
ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://$url[host]:$url[port]?auth=$url[user]:$url[pass]");
session_start();

function dsm(string ...$command) {
    $url = parse_url(getenv('REDIS_URL'));
    $redis = new Redis();
    $redis->connect($url['host'], $url['port']);
    $redis->auth(rawurldecode("$url[user]:$url[pass]"));
    return $redis->rawCommand(...$command);
}

switch (parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH)) {
    case '/login':
        ['user' => $user, 'sid' => $sid] = $_GET;
        if (isset($_SESSION['dsm'])) dsm('DSM.LOGOUT', $_SESSION['dsm']);
        $_SESSION['dsm'] = dsm('DSM.LOGIN', $user, 'ERA', $sid);
        $_SESSION['user'] = $user;
        session_regenerate_id(true);
        break;
    case '/add':
        if (isset($_GET['slow'])) file_get_contents(getenv('GATE_URL'));
        $_SESSION['cart'][] = $_GET['item'];
        break;
    case '/renew':
        session_regenerate_id(true);
        break;
    case '/logout':
        if (isset($_SESSION['dsm'])) dsm('DSM.LOGOUT', $_SESSION['dsm']);
        session_destroy();
        $_SESSION = [];
        break;
}

// PHP would otherwise write the session after the answer has begun.
session_write_close();
header('Content-Type: application/json');
echo json_encode(['user' => $_SESSION['user'] ?? '', 'cart' => $_SESSION['cart'] ?? []]);
