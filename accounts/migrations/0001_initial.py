import django.db.models.deletion
import django.db.models.functions.text
import django.utils.timezone
from django.db import migrations, models

import portal.kit.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Seller",
            fields=[
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("sel"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("slug", models.CharField(max_length=63, unique=True)),
                ("level", models.PositiveSmallIntegerField()),
                (
                    "parent",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="resellers",
                        to="accounts.seller",
                    ),
                ),
                ("founder_email", models.EmailField(blank=True, max_length=254)),
                ("support_until", models.DateTimeField(null=True)),
                ("name", models.CharField(max_length=200)),
                ("tagline", models.CharField(blank=True, max_length=200)),
                ("colour", models.CharField(default="#2f5bea", max_length=7)),
                ("logo_digest", models.CharField(blank=True, max_length=16)),
                ("legal_details", models.TextField(blank=True)),
                ("terms_url", models.URLField(blank=True, max_length=500)),
                ("contact_email", models.EmailField(blank=True, max_length=254)),
                (
                    "signup",
                    models.CharField(
                        choices=[
                            ("open", "Anyone may register"),
                            ("approval", "Anyone may register, and staff approve each account"),
                            ("invitation", "By invitation only"),
                        ],
                        default="open",
                        max_length=16,
                    ),
                ),
                ("staff_need_two_step", models.BooleanField(default=False)),
                ("domain", models.CharField(blank=True, max_length=253)),
                ("requested_domain", models.CharField(blank=True, max_length=253)),
                ("mail_from", models.EmailField(blank=True, max_length=254)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.CreateModel(
            name="Logo",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("png", models.BinaryField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("seller",), name="one_logo_per_seller")],
            },
        ),
        migrations.CreateModel(
            name="MailServer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("host", models.CharField(max_length=253)),
                ("port", models.PositiveIntegerField()),
                (
                    "security",
                    models.CharField(
                        choices=[("starttls", "STARTTLS"), ("tls", "TLS"), ("none", "None")], max_length=8
                    ),
                ),
                ("username", models.CharField(blank=True, max_length=200)),
                ("encrypted_password", models.TextField(blank=True)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("seller",), name="one_mail_server_per_seller")],
            },
        ),
        migrations.CreateModel(
            name="Account",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("acct"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("email", models.EmailField(max_length=254)),
                ("approved_at", models.DateTimeField(null=True)),
                ("suspended_at", models.DateTimeField(null=True)),
                ("last_suspended_at", models.DateTimeField(null=True)),
                ("last_restored_at", models.DateTimeField(null=True)),
                ("erased_at", models.DateTimeField(null=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "created_at"], name="accounts_ac_seller__5da83a_idx")],
            },
        ),
        migrations.CreateModel(
            name="User",
            fields=[
                ("password", models.CharField(max_length=128, verbose_name="password")),
                ("last_login", models.DateTimeField(blank=True, null=True, verbose_name="last login")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("usr"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "account",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="members",
                        to="accounts.account",
                    ),
                ),
                ("email", models.EmailField(max_length=254)),
                ("name", models.CharField(max_length=200)),
                (
                    "role",
                    models.CharField(
                        choices=[
                            ("owner", "Owner"),
                            ("developer", "Developer"),
                            ("billing", "Billing"),
                            ("read_only", "Read-only"),
                        ],
                        max_length=16,
                    ),
                ),
                ("session_epoch", models.PositiveIntegerField(default=0)),
                ("encrypted_totp_secret", models.TextField(blank=True)),
                ("last_totp_step", models.PositiveBigIntegerField(default=0)),
                ("recovery_hashes", models.JSONField(default=list)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(fields=("seller", "email"), name="one_user_per_email"),
                    models.CheckConstraint(
                        condition=models.Q(("email", django.db.models.functions.text.Lower("email"))),
                        name="email_is_lower_case",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Ticket",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("tkt"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "purpose",
                    models.CharField(
                        choices=[
                            ("setup", "Setup"),
                            ("registration", "Registration"),
                            ("reset", "Reset"),
                            ("invitation", "Invitation"),
                            ("support", "Support"),
                            ("email", "Email"),
                        ],
                        max_length=16,
                    ),
                ),
                ("secret_hash", models.CharField(max_length=64, unique=True)),
                ("email", models.EmailField(blank=True, max_length=254)),
                (
                    "account",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.CASCADE, related_name="+", to="accounts.account"
                    ),
                ),
                (
                    "role",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("owner", "Owner"),
                            ("developer", "Developer"),
                            ("billing", "Billing"),
                            ("read_only", "Read-only"),
                        ],
                        max_length=16,
                    ),
                ),
                ("details", models.JSONField(default=dict)),
                ("expires_at", models.DateTimeField(db_index=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="Token",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("tok"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("secret_hash", models.CharField(max_length=64, unique=True)),
                ("scopes", models.JSONField()),
                ("expires_at", models.DateTimeField(null=True)),
                ("last_used_at", models.DateTimeField(null=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="AuditEntry",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("aud"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("action", models.CharField(max_length=64)),
                ("actor_kind", models.CharField(max_length=16)),
                ("actor_id", models.CharField(blank=True, max_length=32)),
                ("actor_name", models.TextField()),
                ("target_id", models.CharField(max_length=32)),
                ("target_name", models.TextField()),
                ("account_id", models.CharField(blank=True, max_length=32)),
                ("details", models.JSONField(default=dict)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["seller", "created_at"], name="accounts_au_seller__156df8_idx"),
                    models.Index(fields=["account_id", "created_at"], name="accounts_au_account_430ec2_idx"),
                ],
            },
        ),
        migrations.CreateModel(
            name="Mail",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("mail"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("to", models.EmailField(max_length=254)),
                ("account_id", models.CharField(blank=True, max_length=32)),
                ("subject", models.TextField()),
                ("encrypted_text", models.TextField()),
                ("encrypted_html", models.TextField()),
                ("attachment_name", models.CharField(blank=True, max_length=200)),
                ("attachment", models.BinaryField(default=b"")),
                ("topic", models.CharField(blank=True, db_index=True, max_length=100)),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("next_attempt_at", models.DateTimeField(db_index=True)),
                ("stale_at", models.DateTimeField()),
                ("last_error", models.CharField(blank=True, max_length=200)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="IdempotentAnswer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("key_hash", models.CharField(max_length=64)),
                ("request_hash", models.CharField(max_length=64)),
                ("body", models.JSONField(null=True)),
                ("created_at", models.DateTimeField(db_index=True, default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("seller", "key_hash"), name="one_answer_per_key")],
            },
        ),
        migrations.CreateModel(
            name="Webhook",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("whk"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("url", models.TextField()),
                ("encrypted_secret", models.TextField()),
                ("events", models.JSONField(default=list)),
                ("enabled", models.BooleanField(default=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="Delivery",
            fields=[
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("msg"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "webhook",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="accounts.webhook"
                    ),
                ),
                ("event", models.CharField(max_length=64)),
                ("body", models.TextField()),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("result", models.CharField(blank=True, max_length=200)),
                ("next_attempt_at", models.DateTimeField(db_index=True, null=True)),
                ("delivered_at", models.DateTimeField(null=True)),
                ("created_at", models.DateTimeField(db_index=True)),
            ],
            options={
                "verbose_name_plural": "deliveries",
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.AddField(
            model_name="seller",
            name="account",
            field=models.OneToOneField(
                null=True, on_delete=django.db.models.deletion.PROTECT, related_name="reseller", to="accounts.account"
            ),
        ),
        migrations.AddConstraint(
            model_name="seller",
            constraint=models.UniqueConstraint(
                condition=models.Q(("level", 0)), fields=("level",), name="one_operator"
            ),
        ),
        migrations.AddConstraint(
            model_name="seller",
            constraint=models.UniqueConstraint(
                condition=models.Q(("domain", ""), _negated=True), fields=("domain",), name="one_seller_per_domain"
            ),
        ),
        migrations.AddConstraint(
            model_name="seller",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("account", None), ("level", 0), ("parent", None)),
                    models.Q(("account__isnull", False), ("level__range", (1, 3)), ("parent__isnull", False)),
                    _connector="OR",
                ),
                name="a_reseller_is_a_customer",
            ),
        ),
    ]
