"""A Flask application that logs users in, and hands their login to the forum.

It takes REDIS_URL from the environment, as "dsm dev" prints it.
"""

import json
import os
import secrets
from urllib.parse import urlencode

from flask import Flask, abort, redirect, render_template_string, request, session
from flask_session import Session  # type: ignore[import]
from redis import Redis  # type: ignore[import]
from werkzeug import Response

FORUM_URL = os.environ.get("FORUM_URL", "http://127.0.0.1:8002")
CODE_SECONDS = 60
PAGE = """<!doctype html>
<title>Shop</title>
<h1>Shop (Python)</h1>
{% if user %}
<p>Logged in as {{ user }}.</p>
<form method="post" action="/logout"><button>Log out of both</button></form>
{% else %}
<p>Not logged in.</p>
<form method="post" action="/login">
  <label>Any name <input name="user" required></label>
  <input type="hidden" name="state" value="{{ state }}">
  <button>Log in</button>
</form>
{% endif %}
<p><a href="{{ forum }}/login">Go to the forum</a></p>
"""

app = Flask(__name__)
dsm = Redis.from_url(os.environ["REDIS_URL"])
app.config.update(SESSION_TYPE="redis", SESSION_REDIS=dsm, SESSION_COOKIE_NAME="shop")
Session(app)


@app.before_request
def refuse_other_sites() -> None:
    if request.method == "POST" and request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        abort(403, "Send this form from the shop's own page.")


@app.get("/")
def home() -> Response | str:
    """The forum sends a browser here with a state, to learn who its user is."""
    state = request.args.get("state", "")
    if state and "user" in session:
        return hand_over(state)
    return render_template_string(PAGE, user=session.get("user"), state=state, forum=FORUM_URL)


def hand_over(state: str) -> Response:
    """A session's id is no secret, so the browser carries a code that works once, and the id stays in DSM."""
    session_id = dsm.execute_command("DSM.INFO", session["dsm"])[1].decode()
    code = secrets.token_urlsafe()
    dsm.set("code:" + code, json.dumps({"id": session_id, "user": session["user"], "state": state}), ex=CODE_SECONDS)
    return redirect(f"{FORUM_URL}/enter?code={code}", 303)


@app.post("/login")
def login() -> Response:
    user = request.form["user"].strip()  # A real application checks a password here.
    if not (0 < len(user) <= 50 and user.isprintable()):
        abort(400, "Give a name of up to 50 printable characters.")
    end_session()
    # The link goes in first: Flask saves the session even if this raises.
    session["dsm"] = dsm.execute_command("DSM.LOGIN", user).decode()
    session["user"] = user
    # A login gets a new id. From Flask-Session 0.7 this is app.session_interface.regenerate(session).
    setattr(session, "sid", secrets.token_urlsafe())
    return redirect("/?" + urlencode({"state": request.form.get("state", "")}), 303)


@app.post("/logout")
def logout() -> Response:
    end_session()
    return redirect("/", 303)


def end_session() -> None:
    if "dsm" in session:
        dsm.execute_command("DSM.LOGOUT", session["dsm"])
    session.clear()


if __name__ == "__main__":
    app.run(port=int(os.environ.get("PORT", "8001")))
