"""Flask-AppBuilder's own login, as Superset and Airflow have it.

Usage: flask_app.py PORT DIRECTORY
"""

import collections
import logging
import sys

from flask import Flask, request
from flask_appbuilder import AppBuilder
from flask_appbuilder.security.sqla.manager import SecurityManager
from flask_sqlalchemy import SQLAlchemy

port, directory = int(sys.argv[1]), sys.argv[2]
wrong = collections.Counter()


class CountingManager(SecurityManager):
    def auth_user_db(self, username, password):
        user = super().auth_user_db(username, password)
        if user is None:
            wrong[username] += 1
        return user


app = Flask(__name__)
app.config.update(
    SECRET_KEY="for tests only",
    SQLALCHEMY_DATABASE_URI=f"sqlite:///{directory}/db.sqlite3",
    WTF_CSRF_ENABLED=False,
    FAB_PASSWORD_HASH_METHOD="pbkdf2:sha256:1",
)
db = SQLAlchemy(app)
with app.app_context():
    security = AppBuilder(app, db.session, security_manager_class=CountingManager).sm


@app.get("/test/user")
def add_user():
    name = request.args["name"]
    security.add_user(name, name, name, name + "@example.com", security.find_role("Admin"), request.args["password"])
    return ""


@app.get("/test/wrong")
def count_wrong():
    return str(wrong[request.args["name"]])


logging.disable(logging.WARNING)
app.run("127.0.0.1", port, threaded=False)
