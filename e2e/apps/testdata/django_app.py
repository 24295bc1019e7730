"""Django's admin, the REST framework and a Strawberry schema, on one table of users.

Usage: django_app.py PORT DIRECTORY
"""

import collections
import sys
import threading

import django
from django.conf import settings

port, directory = int(sys.argv[1]), sys.argv[2]
settings.configure(
    SECRET_KEY="for tests only",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    STATIC_URL="/static/",
    LOGIN_REDIRECT_URL="/api/me/",
    DATABASES={
        "default": {
            "ENGINE": "django.db.backends.sqlite3",
            "NAME": directory + "/db.sqlite3",
            "OPTIONS": {"init_command": "PRAGMA synchronous=OFF"},
        }
    },
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
    AUTHENTICATION_BACKENDS=[__name__ + ".CountingBackend"],
    INSTALLED_APPS=[
        "django.contrib.admin",
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
        "django.contrib.messages",
        "rest_framework",
        "rest_framework.authtoken",
    ],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "APP_DIRS": True,
            "OPTIONS": {
                "context_processors": [
                    "django.template.context_processors.request",
                    "django.contrib.auth.context_processors.auth",
                    "django.contrib.messages.context_processors.messages",
                ]
            },
        }
    ],
)
django.setup()

# These imports need the settings.
import strawberry
from django.contrib import admin
from django.contrib.auth import authenticate
from django.contrib.auth.backends import ModelBackend
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.core.management import call_command
from django.core.servers.basehttp import WSGIRequestHandler, run
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import include, path
from django.views.decorators.csrf import csrf_exempt
from rest_framework.authtoken.views import obtain_auth_token
from rest_framework.decorators import api_view, permission_classes
from rest_framework.permissions import IsAuthenticated
from rest_framework.response import Response
from strawberry.django.views import GraphQLView
from strawberry.schema.config import StrawberryConfig

wrong = collections.Counter()
wrong_lock = threading.Lock()


class CountingBackend(ModelBackend):
    def authenticate(self, request, username=None, password=None, **kwargs):
        user = super().authenticate(request, username, password, **kwargs)
        if user is None:
            with wrong_lock:
                wrong[username] += 1
        return user


def add_user(request):
    User.objects.create_superuser(request.GET["name"], password=request.GET["password"])
    return HttpResponse()


def count_wrong(request):
    return HttpResponse(str(wrong[request.GET["name"]]))


@api_view()
@permission_classes([IsAuthenticated])
def me(request):
    return Response({"name": request.user.username})


@strawberry.type
class Session:
    token: str


@strawberry.type
class Query:
    @strawberry.field
    def broken(self) -> str:
        raise ValueError("an error that is no failed login")


@strawberry.type
class Mutation:
    @strawberry.mutation
    def login(self, email: str, password: str) -> Session | None:
        if authenticate(username=email, password=password) is None:
            raise ValueError("wrong email or password")
        return Session(token="token")

    @strawberry.mutation
    def ping(self) -> Session:
        return Session(token="none")


class QuietSchema(strawberry.Schema):
    def process_errors(self, errors, execution_context=None):
        pass


schema = QuietSchema(Query, Mutation, config=StrawberryConfig(batching_config={"max_operations": 100}))

urlpatterns = [
    path("test/user", add_user),
    path("test/wrong", count_wrong),
    path("admin/", admin.site.urls),
    path("accounts/login/", LoginView.as_view(template_name="admin/login.html", redirect_authenticated_user=True)),
    path("api-token-auth/", obtain_auth_token),
    path("api-auth/", include("rest_framework.urls")),
    path("api/me/", me),
    path("graphql", csrf_exempt(GraphQLView.as_view(schema=schema))),
]

call_command("migrate", verbosity=0)
WSGIRequestHandler.disable_nagle_algorithm = True  # or each response takes 40 ms
run("127.0.0.1", port, get_wsgi_application(), threading=True)
