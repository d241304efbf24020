"""Django's settings. Each that a user can change is an environment variable; docs/running.md lists them."""

from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from django.core.exceptions import ImproperlyConfigured

from core.values import languages
from core.values.addresses import Network, parse_network
from portal.broker_settings import broker_settings, read_redis_address
from portal.environment import Home, env, setting
from portal.service_urls import escape_login, mail_settings

PORTAL = Path(__file__).parent
HOME = Home.open()


def _networks(name: str) -> tuple[Network, ...]:
    try:
        return tuple(parse_network(item) for item in setting(name).replace(",", " ").split())
    except ValueError as error:
        raise ImproperlyConfigured(f"{name}: {error}. Write it like 10.0.0.0/8,::1.") from None


def _whole_number(name: str, default: int) -> int:
    value = setting(name, str(default))
    if not value.isdecimal() or (default and int(value) < 1):
        raise ImproperlyConfigured(
            f"{name} must be a whole number{' above zero' if default else ''}, such as {default}."
        )
    return int(value)


def _database(name: str, embedded_file: str) -> dict[str, Any]:
    url = escape_login(setting(name))
    if url and urlsplit(url).scheme not in ("sqlite", "postgres", "postgresql"):
        raise ImproperlyConfigured(f"{name} must start with postgres:// or sqlite://.")
    config: dict[str, Any] = (
        env.db_url_config(url) if url else {"ENGINE": "django.db.backends.sqlite3", "NAME": HOME.path / embedded_file}
    )
    if config["ENGINE"].endswith("sqlite3"):
        # SQLite ignores select_for_update; IMMEDIATE makes every transaction take the one write lock instead.
        options = {"transaction_mode": "IMMEDIATE", "timeout": 20, "init_command": "PRAGMA journal_mode=WAL"}
    else:
        options = {"pool": {"min_size": 1, "max_size": 15, "timeout": 5}, "connect_timeout": 5}
        # Such a cursor outlives its transaction, and behind PgBouncer the next one may run on another connection.
        config = {"DISABLE_SERVER_SIDE_CURSORS": True} | config
    return config | {"OPTIONS": options | config.get("OPTIONS", {}), "CONN_MAX_AGE": 0, "CONN_HEALTH_CHECKS": True}


PUBLIC_URL = HOME.public_url()
_url = urlsplit(PUBLIC_URL)
if _url.scheme not in ("http", "https") or not _url.hostname or _url.path or _url.query or "@" in _url.netloc:
    raise ImproperlyConfigured("TOLLHOUSE_URL must be a scheme and a host with no path, such as https://example.com.")
HTTPS = _url.scheme == "https"

TRUSTED_PROXIES = _networks("TOLLHOUSE_TRUSTED_PROXIES")
CHECK_PROXIES = _networks("TOLLHOUSE_CHECK_PROXIES")
CERTIFICATE_PROXIES = _networks("TOLLHOUSE_CERTIFICATE_PROXIES")
CERTIFICATE_FORM = setting("TOLLHOUSE_CERTIFICATE_FORM", "rfc9440").lower()
if CERTIFICATE_FORM not in ("rfc9440", "nginx"):
    raise ImproperlyConfigured("TOLLHOUSE_CERTIFICATE_FORM must be rfc9440 or nginx.")
RESELLER_NETWORKS = _networks("TOLLHOUSE_RESELLER_NETWORKS")
JOURNAL_LIMIT = _whole_number("TOLLHOUSE_JOURNAL_LIMIT", 1_000_000)
CALLS_PER_SERVICE = _whole_number("TOLLHOUSE_CALLS_PER_SERVICE", 2000)
ACCESS_LOG_DAYS = _whole_number("TOLLHOUSE_ACCESS_LOG_DAYS", 30)

STRIPE_URL = setting("TOLLHOUSE_STRIPE_URL") or HOME.stripe_stand_in()

DEBUG = setting("TOLLHOUSE_DEBUG").lower() in ("1", "true", "yes", "on")
SECRET_KEY = setting("SECRET_KEY") or HOME.secret_key()
SECRET_KEY_FALLBACKS = [key.strip() for key in setting("SECRET_KEY_FALLBACKS").split(",") if key.strip()]
# Sellers' hosts live in the database, and accounts.middleware turns away every other. No link is built from Host.
ALLOWED_HOSTS = ["*"]

DATABASES = {
    "default": _database("DATABASE_URL", "tollhouse.sqlite3"),
    "log": _database("LOG_DATABASE_URL", "access-log.sqlite3"),
}
LOG_SHARES_DATABASE = all(
    DATABASES["default"].get(part) == DATABASES["log"].get(part) for part in ("NAME", "HOST", "PORT")
)
DATABASE_ROUTERS = ["gateway.access_log.router.LogRouter"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

REDIS_EMBEDDED = not setting("REDIS_URL")
REDIS_URL = f"unix://{quote(str(HOME.valkey_socket()))}" if REDIS_EMBEDDED else setting("REDIS_URL")
read_redis_address("REDIS_URL", REDIS_URL)
REDIS_REPLICAS = _whole_number("TOLLHOUSE_REDIS_REPLICAS", 0)
if REDIS_REPLICAS and REDIS_EMBEDDED:
    raise ImproperlyConfigured("TOLLHOUSE_REDIS_REPLICAS needs REDIS_URL, because the embedded store has no replica.")

# Not BROKER_URL, which Celery would take for one of its old settings.
BROKER_ADDRESS = setting("BROKER_URL") or REDIS_URL
vars().update(broker_settings(BROKER_ADDRESS))
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
# A full Redis refuses a worker that connects. It must try again, and not exit.
CELERY_BROKER_CHANNEL_ERROR_RETRY = True
CELERY_TASK_IGNORE_RESULT = True
CELERY_TASK_DEFAULT_QUEUE = "tollhouse"
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

MAIL_FROM = setting("TOLLHOUSE_MAIL_FROM")
EMAIL_TIMEOUT = 15
EMAIL_BACKEND = "accounts.mail.backends.EmlFiles"
EMAIL_MAY_USE_STARTTLS = False
if setting("EMAIL_URL"):
    vars().update(mail_settings(setting("EMAIL_URL")))

INSTALLED_APPS = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django.forms",
    "rest_framework",
    "django_filters",
    "drf_spectacular",
    "core",
    "accounts",
    "licensing",
    "billing",
    "gateway",
]

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "servestatic.middleware.ServeStaticMiddleware",
    "core.web.middleware.protective_headers",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "accounts.middleware.Storefront",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "accounts.middleware.AccessMiddleware",
]

ROOT_URLCONF = "portal.urls"
MIGRATION_MODULES = {"kit": "portal.kit.migrations"}
FORM_RENDERER = "core.web.forms.Renderer"
CSRF_FAILURE_VIEW = "portal.views.stale_form"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        # The wheel carries the templates inside this package; a checkout has them beside it.
        "DIRS": [PORTAL / "templates" if (PORTAL / "templates").is_dir() else PORTAL.parent / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": [
                "core.web.template_filters",
                "licensing.filters",
                "billing.web.template_filters",
                "portal.dashboards.template_tags",
                "portal.reference.prose",
                "portal.unreadable_secrets",
                "django.templatetags.i18n",
                "django.templatetags.static",
            ],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.messages.context_processors.messages",
            ],
        },
    }
]

STATIC_URL = "/static/"
STATICFILES_DIRS = [PORTAL / "static"]
STATICFILES_FINDERS = ["django.contrib.staticfiles.finders.FileSystemFinder"]
SERVESTATIC_USE_FINDERS = True
SERVESTATIC_USE_MANIFEST = False

AUTH_USER_MODEL = "accounts.User"
AUTHENTICATION_BACKENDS = ["accounts.users.backend.StorefrontBackend"]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.Argon2PasswordHasher"]
AUTH_PASSWORD_VALIDATORS: list[dict[str, Any]] = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 10}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "django.contrib.auth.password_validation.NumericPasswordValidator"},
]

# The proxy recognises the portal's cookies by "tollhouse_". "__Host-" stops a sibling host from planting them.
_cookie_prefix = "__Host-tollhouse_" if HTTPS else "tollhouse_"
SESSION_COOKIE_NAME = f"{_cookie_prefix}session"
CSRF_COOKIE_NAME = f"{_cookie_prefix}csrf"
LANGUAGE_COOKIE_NAME = f"{_cookie_prefix}language"
SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = HTTPS
CSRF_COOKIE_HTTPONLY = True
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"

SECURE_HSTS_SECONDS = _whole_number("TOLLHOUSE_HSTS_SECONDS", 30 * 24 * 3600) if HTTPS else 0
SILENCED_SYSTEM_CHECKS = [
    # An email is unique per seller, and the backend looks within one seller.
    "auth.W004",
    # No includeSubDomains and no preload: on a reseller's domain they would bind hosts that are not ours.
    "security.W005",
    "security.W021",
    # The TLS proxy redirects to https. What reaches us, from it and from health probes, is rightly plain http.
    "security.W008",
]

API_HOSTS_FINDER = "licensing.base_urls.lookups.api_hosts"
MAX_REQUEST_BYTES = 8 * 1024 * 1024
MAX_IMPORT_BYTES = DATA_UPLOAD_MAX_MEMORY_SIZE = 32 * 1024 * 1024

TIME_ZONE = "UTC"
LANGUAGE_CODE = languages.ENGLISH
LANGUAGES = list(languages.LANGUAGES.items())
LOCALE_PATHS = [PORTAL / "locale"]
FORMAT_MODULE_PATH = "portal.locale"

REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": [],
    "DEFAULT_PERMISSION_CLASSES": ["core.api.defaults.Nobody"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PARSER_CLASSES": ["core.api.defaults.DecimalJSONParser"],
    "DEFAULT_CONTENT_NEGOTIATION_CLASS": "core.api.defaults.AlwaysJSON",
    "DEFAULT_PAGINATION_CLASS": "core.api.defaults.Cursor",
    "DEFAULT_FILTER_BACKENDS": ["core.api.list_filters.StrictFilters"],
    "DEFAULT_METADATA_CLASS": None,
    "DEFAULT_SCHEMA_CLASS": "core.api.schema.SchemaWithProblems",
    "EXCEPTION_HANDLER": "core.api.base.answer_with_problem",
    "UNAUTHENTICATED_USER": None,
}
SPECTACULAR_SETTINGS = {
    # Generated clients use this name, which other fields called `kind` would otherwise change.
    "ENUM_NAME_OVERRIDES": {"KindEnum": "billing.web.api_fields.LINE_KINDS"},
    "POSTPROCESSING_HOOKS": [
        "drf_spectacular.hooks.postprocess_schema_enums",
        "core.api.schema.describe_common_fields",
    ],
    "TITLE": "Management and client API",
    "VERSION": "1",
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "COMPONENT_SPLIT_REQUEST": True,
}

_log_format = setting("TOLLHOUSE_LOG_FORMAT", "plain").lower()
if _log_format not in ("plain", "json"):
    raise ImproperlyConfigured("TOLLHOUSE_LOG_FORMAT must be plain or json.")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"()": "core.runtime.logs.Plain"}, "json": {"()": "core.runtime.logs.Json"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": _log_format}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    # Django warns of every 4xx with its path; the access log is the place for refusals.
    "loggers": {"django": {"handlers": [], "level": "ERROR"}},
}
