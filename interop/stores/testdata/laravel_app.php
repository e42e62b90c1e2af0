<?php
// The shop on Laravel's own login and its redis session driver, in one file.

use Illuminate\Auth\GenericUser;
use Illuminate\Http\Request;
use Illuminate\Support\Facades\{Auth, Facade, Redis, Route, Session};

require 'Illuminate/autoload.php';

/** Needs no database: a user's id is the name. */
class Users extends Illuminate\Auth\DatabaseUserProvider
{
    public function __construct() {}

    public function retrieveById($id)
    {
        return new GenericUser(['id' => $id, 'remember_token' => null]);
    }
}

class DsmGuard
{
    public function handle($request, $next)
    {
        if (Session::has('dsm') && dsm('DSM.INFO', Session::get('dsm'), 'TOUCH')[3] !== 'active') {
            Session::invalidate();
        }
        return $next($request);
    }
}

class Kernel extends Illuminate\Foundation\Http\Kernel
{
    protected $bootstrappers = [Illuminate\Foundation\Bootstrap\BootProviders::class];
    protected $middleware = [
        Illuminate\Cookie\Middleware\EncryptCookies::class,
        Illuminate\Session\Middleware\StartSession::class,
    ];
}

class Errors extends Illuminate\Foundation\Exceptions\Handler
{
    public function report(Throwable $e) {}

    public function render($request, Throwable $e)
    {
        return new Illuminate\Http\Response((string) $e, 500);
    }
}

$app = new Illuminate\Foundation\Application(__DIR__);
$app->instance('config', new Illuminate\Config\Repository([
    'app' => ['key' => str_repeat('k', 32), 'cipher' => 'AES-256-CBC'],
    'auth' => [
        'defaults' => ['guard' => 'web'],
        'guards' => ['web' => ['driver' => 'session', 'provider' => 'users']],
        'providers' => ['users' => ['driver' => 'names']],
    ],
    'cache' => ['stores' => ['redis' => ['driver' => 'redis']]],
    'database' => ['redis' => [
        'client' => 'phpredis',
        'dsm' => ['url' => env('DSM_REDIS_URL')],
    ]],
    'session' => [
        'driver' => 'redis',
        'connection' => 'dsm',
        'encrypt' => (bool) env('HIDE_LINKS'),
        'lifetime' => 120, 'expire_on_close' => false, 'lottery' => [2, 100],
        'cookie' => 'laravel_session', 'path' => '/', 'domain' => null,
    ],
]));
$app->singleton(Illuminate\Contracts\Debug\ExceptionHandler::class, Errors::class);
Facade::setFacadeApplication($app);
foreach (['Auth', 'Cache', 'Cookie', 'Encryption', 'Redis', 'Session'] as $part) {
    $app->register("Illuminate\\$part\\{$part}ServiceProvider");
}
Auth::provider('names', fn () => new Users());

function dsm(string ...$command) {
    return Redis::connection('dsm')->executeRaw($command);
}

function show() {
    return ['user' => Auth::id() ?? '', 'cart' => Session::get('cart', [])];
}

Route::get('/', fn () => show());
Route::post('/login', function (Request $request) {
    [$user, $sid] = [(new Users())->retrieveById($request->user), $request->sid];
    if (Session::has('dsm')) dsm('DSM.LOGOUT', Session::get('dsm'));
    Session::put('dsm', dsm('DSM.LOGIN', $user->getAuthIdentifier(), 'ERA', $sid));
    Auth::login($user);
    return show();
});
Route::post('/add', function (Request $request) {
    if ($request->has('slow')) file_get_contents(env('GATE_URL'));
    Session::push('cart', $request->item);
    return show();
});
Route::post('/renew', function () {
    Session::regenerate(true);
    return show();
});
Route::post('/logout', function () {
    if (Session::has('dsm')) dsm('DSM.LOGOUT', Session::get('dsm'));
    Auth::logout();
    Session::invalidate();
    return show();
});

$kernel = new Kernel($app, $app['router']);
if (env('GUARD')) $kernel->pushMiddleware(DsmGuard::class);
$kernel->handle(Request::capture())->send();
