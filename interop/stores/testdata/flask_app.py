"""The shop on Flask-Session."""

import os
import secrets
from urllib.request import urlopen

from flask import Flask, request, session
from flask_session import Session
from redis import Redis

app = Flask(__name__)
dsm = Redis.from_url(os.environ["REDIS_URL"])
app.config.update(SESSION_TYPE="redis", SESSION_REDIS=dsm)
Session(app)


def end_session():
    if "dsm" in session:
        dsm.execute_command("DSM.LOGOUT", session["dsm"])


@app.get("/")
def show():
    return {"user": session.get("user", ""), "cart": session.get("cart", [])}


@app.post("/login")
def login():
    user, sid = request.args["user"], request.args["sid"]
    end_session()
    session["dsm"] = dsm.execute_command("DSM.LOGIN", user, "ERA", sid).decode()
    session["user"] = user
    return renew()


@app.post("/add")
def add():
    if "slow" in request.args:
        urlopen(os.environ["GATE_URL"]).close()
    session["cart"] = session.get("cart", []) + [request.args["item"]]
    return show()


@app.post("/renew")
def renew():
    # Flask-Session has a regenerate of its own only from 0.7.
    dsm.delete(app.session_interface.key_prefix + session.sid)
    session.sid = secrets.token_urlsafe()
    return show()


@app.post("/logout")
def logout():
    end_session()
    session.clear()
    return show()


app.run(port=int(os.environ["PORT"]))
