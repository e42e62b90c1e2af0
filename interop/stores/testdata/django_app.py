"""The shop on Django's own login, its cache sessions and django-redis."""

import os
from urllib.request import urlopen
from wsgiref.simple_server import make_server

import django
from django.conf import settings
from django.contrib import auth
from django.contrib.auth.signals import user_logged_in, user_logged_out
from django.core.handlers.wsgi import WSGIHandler
from django.dispatch import receiver
from django.http import JsonResponse
from django.urls import path
from django_redis import get_redis_connection

CACHES = {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}}
CACHES["dsm"] = {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": os.environ["REDIS_URL"]}
SESSION_ENGINE = "django.contrib.sessions.backends.cache"
SESSION_CACHE_ALIAS = "dsm"
if os.environ.get("HIDE_LINKS"):
    CACHES["dsm"]["OPTIONS"] = {"COMPRESSOR": "django_redis.compressors.zlib.ZlibCompressor"}

settings.configure(
    CACHES=CACHES,
    SESSION_ENGINE=SESSION_ENGINE,
    SESSION_CACHE_ALIAS=SESSION_CACHE_ALIAS,
    SECRET_KEY="only for tests",
    DEBUG=True,
    ROOT_URLCONF=__name__,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    AUTHENTICATION_BACKENDS=[__name__ + ".Users"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        *([__name__ + ".dsm_guard"] if os.environ.get("GUARD") else []),
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
)
django.setup()
user_logged_in.disconnect(dispatch_uid="update_last_login")


class Users:
    """Needs no database: a user's primary key spells the name."""

    def get_user(self, pk):
        return auth.get_user_model()(pk=pk, username=bytes.fromhex(f"{pk:x}").decode())


def dsm(*command):
    return get_redis_connection("dsm").execute_command(*command)


@receiver(user_logged_out)
def end_session(request, **kwargs):
    if "dsm" in request.session:
        dsm("DSM.LOGOUT", request.session["dsm"])


@receiver(user_logged_in)
def start_session(request, user, **kwargs):
    end_session(request)
    request.session["dsm"] = dsm("DSM.LOGIN", user.get_username(), "ERA", request.sid).decode()
    request.session.cycle_key()


def dsm_guard(get_response):
    def guard(request):
        link = request.session.get("dsm")
        if link and dsm("DSM.INFO", link, "TOUCH")[3] != b"active":
            request.session.flush()
        return get_response(request)
    return guard


def show(request):
    return JsonResponse({"user": request.user.get_username(), "cart": request.session.get("cart", [])})


def login(request):
    request.sid = request.GET["sid"]
    auth.login(request, Users().get_user(int(request.GET["user"].encode().hex(), 16)))
    return show(request)


def add(request):
    cart = request.session.get("cart", [])
    if "slow" in request.GET:
        urlopen(os.environ["GATE_URL"]).close()
    request.session["cart"] = cart + [request.GET["item"]]
    return show(request)


def renew(request):
    request.session.cycle_key()
    return show(request)


def logout(request):
    auth.logout(request)
    return show(request)


urlpatterns = [path("", show), path("login", login), path("add", add), path("renew", renew), path("logout", logout)]
make_server("127.0.0.1", int(os.environ["PORT"]), WSGIHandler()).serve_forever()
