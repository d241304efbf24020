from datetime import datetime
from urllib.parse import urlsplit

from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser
from django.db import models
from django.db.models import Q
from django.db.models.functions import Lower
from django.utils import timezone

from accounts.roles import Role
from accounts.tenancy import TenantModel
from portal.kit.ids import ID_LENGTH, NewId
from portal.kit.secrets import HASH_LENGTH

NAME_LENGTH = 200
DEEPEST_LEVEL = 3


class Signup(models.TextChoices):
    OPEN = "open", "Anyone may register"
    APPROVAL = "approval", "Anyone may register, and staff approve each account"
    INVITATION = "invitation", "By invitation only"


class Seller(models.Model):
    """A tenant. This table is the directory that picks the scope, so it stands outside of it."""

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("sel"))
    slug = models.CharField(max_length=63, unique=True)
    level = models.PositiveSmallIntegerField()
    parent = models.ForeignKey("self", models.PROTECT, null=True, related_name="resellers")
    account = models.OneToOneField("Account", models.PROTECT, null=True, related_name="reseller")
    # Fixed when the reseller is made, so that the parent cannot redirect the first invitation later.
    founder_email = models.EmailField(blank=True)
    support_until = models.DateTimeField(null=True)

    name = models.CharField(max_length=NAME_LENGTH)
    tagline = models.CharField(max_length=NAME_LENGTH, blank=True)
    colour = models.CharField(max_length=7, default="#2f5bea")
    logo_digest = models.CharField(max_length=16, blank=True)
    legal_details = models.TextField(blank=True)
    terms_url = models.URLField(max_length=500, blank=True)
    contact_email = models.EmailField(blank=True)
    signup = models.CharField(max_length=16, choices=Signup, default=Signup.OPEN)

    domain = models.CharField(max_length=253, blank=True)
    requested_domain = models.CharField(max_length=253, blank=True)
    mail_from = models.EmailField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["level"], condition=Q(level=0), name="one_operator"),
            models.UniqueConstraint(fields=["domain"], condition=~Q(domain=""), name="one_seller_per_domain"),
            models.CheckConstraint(
                condition=Q(level=0, parent=None, account=None)
                | Q(level__range=(1, DEEPEST_LEVEL), parent__isnull=False, account__isnull=False),
                name="a_reseller_is_a_customer",
            ),
        ]

    def __str__(self) -> str:
        return self.name

    @classmethod
    def operator(cls) -> "Seller":
        return cls.objects.get(level=0)

    @property
    def is_operator(self) -> bool:
        return self.level == 0

    @property
    def standard_host(self) -> str:
        operator_host = urlsplit(settings.PUBLIC_URL).hostname or ""
        return operator_host if self.is_operator else f"{self.slug}.{operator_host}"

    @property
    def host(self) -> str:
        return self.domain or self.standard_host

    @property
    def url(self) -> str:
        if self.is_operator:
            return settings.PUBLIC_URL
        public = urlsplit(settings.PUBLIC_URL)
        return f"{public.scheme}://{self.host}" + (f":{public.port}" if public.port else "")

    def welcomes_support(self, now: datetime) -> bool:
        return self.support_until is not None and now < self.support_until


class Logo(TenantModel):
    png = models.BinaryField()

    class Meta(TenantModel.Meta):
        constraints = [models.UniqueConstraint(fields=["seller"], name="one_logo_per_seller")]


class MailServer(TenantModel):
    class Security(models.TextChoices):
        STARTTLS = "starttls", "STARTTLS"
        TLS = "tls", "TLS"
        NONE = "none", "None"

    host = models.CharField(max_length=253)
    port = models.PositiveIntegerField()
    security = models.CharField(max_length=8, choices=Security)
    username = models.CharField(max_length=NAME_LENGTH, blank=True)
    encrypted_password = models.TextField(blank=True)

    class Meta(TenantModel.Meta):
        constraints = [models.UniqueConstraint(fields=["seller"], name="one_mail_server_per_seller")]


class Account(TenantModel):
    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("acct"))
    name = models.CharField(max_length=NAME_LENGTH)
    email = models.EmailField()
    approved_at = models.DateTimeField(null=True)
    suspended_at = models.DateTimeField(null=True)
    # The latest suspension that is over. A billing job that runs late must know of it.
    last_suspended_at = models.DateTimeField(null=True)
    last_restored_at = models.DateTimeField(null=True)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta(TenantModel.Meta):
        indexes = [models.Index(fields=["seller", "created_at"])]

    def __str__(self) -> str:
        return self.name

    @property
    def is_approved(self) -> bool:
        return self.approved_at is not None

    @property
    def is_suspended(self) -> bool:
        return self.suspended_at is not None

    def was_suspended(self, moment: datetime) -> bool:
        if (
            self.last_suspended_at
            and self.last_restored_at
            and self.last_suspended_at <= moment < self.last_restored_at
        ):
            return True
        return self.suspended_at is not None and self.suspended_at <= moment


class User(TenantModel, AbstractBaseUser):
    """A member of one account or, with no account, of the seller's staff. The address has been confirmed."""

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("usr"))
    account = models.ForeignKey(Account, models.CASCADE, null=True, related_name="members")
    email = models.EmailField()
    name = models.CharField(max_length=NAME_LENGTH)
    role = models.CharField(max_length=16, choices=Role)
    created_at = models.DateTimeField(default=timezone.now)

    USERNAME_FIELD = "email"

    class Meta(TenantModel.Meta):
        constraints = [
            models.UniqueConstraint(fields=["seller", "email"], name="one_user_per_email"),
            models.CheckConstraint(condition=Q(email=Lower("email")), name="email_is_lower_case"),
        ]


class Ticket(TenantModel):
    """What a mailed link stands for. Using it deletes it."""

    class Purpose(models.TextChoices):
        SETUP = "setup"
        REGISTRATION = "registration"
        RESET = "reset"
        INVITATION = "invitation"
        SUPPORT = "support"

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("tkt"))
    purpose = models.CharField(max_length=16, choices=Purpose)
    secret_hash = models.CharField(max_length=HASH_LENGTH, unique=True)
    email = models.EmailField(blank=True)
    account = models.ForeignKey(Account, models.CASCADE, null=True, related_name="+")
    role = models.CharField(max_length=16, choices=Role, blank=True)
    details = models.JSONField(default=dict)
    expires_at = models.DateTimeField(db_index=True)
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.email


class Token(TenantModel):
    class Scope(models.TextChoices):
        READ = "read"
        WRITE = "write"
        UPSTREAM = "upstream"
        METRICS = "metrics"

    OPERATORS_ONLY = (Scope.UPSTREAM, Scope.METRICS)

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("tok"))
    name = models.CharField(max_length=NAME_LENGTH)
    secret_hash = models.CharField(max_length=HASH_LENGTH, unique=True)
    scopes = models.JSONField()
    expires_at = models.DateTimeField(null=True)
    last_used_at = models.DateTimeField(null=True)
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return self.name


class AuditEntry(TenantModel):
    """Names are copied in, so that an entry still reads after its actor or target is gone."""

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("aud"))
    action = models.CharField(max_length=64)
    actor_kind = models.CharField(max_length=16)
    actor_id = models.CharField(max_length=ID_LENGTH, blank=True)
    actor_name = models.TextField()
    target_id = models.CharField(max_length=ID_LENGTH)
    target_name = models.TextField()
    account_id = models.CharField(max_length=ID_LENGTH, blank=True)
    details = models.JSONField(default=dict)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta(TenantModel.Meta):
        indexes = [models.Index(fields=["seller", "created_at"]), models.Index(fields=["account_id", "created_at"])]


class Mail(TenantModel):
    """The outbox. A row is deleted once its mail has left."""

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("mail"))
    to = models.EmailField()
    subject = models.TextField()
    # Encrypted, because links in a mail are secrets.
    encrypted_text = models.TextField()
    encrypted_html = models.TextField()
    attachment_name = models.CharField(max_length=NAME_LENGTH, blank=True)
    attachment = models.BinaryField(default=b"")
    topic = models.CharField(max_length=100, blank=True, db_index=True)
    attempts = models.PositiveIntegerField(default=0)
    next_attempt_at = models.DateTimeField(db_index=True)
    stale_at = models.DateTimeField()
    last_error = models.CharField(max_length=NAME_LENGTH, blank=True)


class IdempotentAnswer(TenantModel):
    key_hash = models.CharField(max_length=HASH_LENGTH)
    request_hash = models.CharField(max_length=HASH_LENGTH)
    body = models.JSONField(null=True)
    created_at = models.DateTimeField(default=timezone.now, db_index=True)

    class Meta(TenantModel.Meta):
        constraints = [models.UniqueConstraint(fields=["seller", "key_hash"], name="one_answer_per_key")]


class Webhook(TenantModel):
    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("whk"))
    url = models.TextField()
    encrypted_secret = models.TextField()
    # Empty: all of them.
    events = models.JSONField(default=list)
    enabled = models.BooleanField(default=True)
    created_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        """The rest of its address may be a secret."""
        return urlsplit(self.url).netloc


class Delivery(TenantModel):
    """One event for one webhook: the outbox and the log."""

    id = models.CharField(primary_key=True, max_length=ID_LENGTH, default=NewId("msg"))
    webhook = models.ForeignKey(Webhook, models.CASCADE, related_name="+")
    event = models.CharField(max_length=64)
    body = models.TextField()
    attempts = models.PositiveIntegerField(default=0)
    result = models.CharField(max_length=NAME_LENGTH, blank=True)
    next_attempt_at = models.DateTimeField(null=True, db_index=True)
    delivered_at = models.DateTimeField(null=True)
    created_at = models.DateTimeField(db_index=True)

    class Meta(TenantModel.Meta):
        verbose_name_plural = "deliveries"
