import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import portal.kit.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Installation",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("catalog_revision", models.PositiveIntegerField(default=0)),
                ("sealing_key", models.CharField(max_length=64)),
                ("profiles", models.JSONField(default=dict)),
            ],
            options={
                "constraints": [models.CheckConstraint(condition=models.Q(("id", 1)), name="one_installation")],
            },
        ),
        migrations.CreateModel(
            name="Service",
            fields=[
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("svc"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("slug", models.CharField(max_length=64, unique=True)),
                ("name", models.CharField(max_length=200)),
                ("description", models.TextField(blank=True)),
                ("access", models.CharField(choices=[("licensed", "Licensed"), ("open", "Open")], max_length=16)),
                ("rate", models.CharField(blank=True, max_length=32)),
                ("external", models.BooleanField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.CreateModel(
            name="Version",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "service",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="versions", to="licensing.service"
                    ),
                ),
                ("slug", models.CharField(max_length=64)),
                ("upstream", models.TextField()),
                ("encrypted_upstream_headers", models.TextField(blank=True)),
                ("timeout", models.DurationField()),
                ("max_body", models.PositiveBigIntegerField(null=True)),
                ("cors", models.JSONField(default=list)),
                ("example", models.TextField(blank=True)),
                ("openapi", models.TextField(blank=True)),
                ("allow", models.JSONField(null=True)),
                ("deprecated", models.DateTimeField(null=True)),
                ("sunset", models.DateTimeField(null=True)),
                ("lists_operations", models.BooleanField()),
            ],
            options={
                "ordering": ["id"],
                "constraints": [models.UniqueConstraint(fields=("service", "slug"), name="one_version_per_slug")],
            },
        ),
        migrations.CreateModel(
            name="Operation",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "version",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="operations", to="licensing.version"
                    ),
                ),
                ("slug", models.CharField(max_length=64)),
                ("match", models.TextField()),
                (
                    "access",
                    models.CharField(blank=True, choices=[("licensed", "Licensed"), ("open", "Open")], max_length=16),
                ),
                ("rate", models.CharField(blank=True, max_length=32)),
                ("units", models.JSONField(default=dict)),
                ("allow", models.JSONField(null=True)),
                ("step", models.JSONField(null=True)),
            ],
            options={
                "ordering": ["id"],
                "constraints": [models.UniqueConstraint(fields=("version", "slug"), name="one_operation_per_slug")],
            },
        ),
        migrations.CreateModel(
            name="Plan",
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
                        default=portal.kit.ids.NewId("plan"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("slug", models.CharField(max_length=64)),
                ("name", models.CharField(max_length=200)),
                ("description", models.TextField(blank=True)),
                ("public", models.BooleanField()),
                ("resale", models.BooleanField()),
                ("services", models.JSONField(default=list)),
                ("roles", models.JSONField(default=list)),
                ("rate", models.CharField(blank=True, max_length=32)),
                ("quota", models.JSONField(default=dict)),
                ("trial", models.DurationField(null=True)),
                ("trial_quota", models.JSONField(default=dict)),
                ("remind", models.DurationField()),
                ("grace", models.DurationField()),
                ("seats", models.PositiveIntegerField(null=True)),
                ("license_ttl", models.DurationField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(fields=("seller", "slug"), name="one_plan_per_slug"),
                    models.CheckConstraint(
                        condition=models.Q(("resale", False), ("seats", None), _connector="OR"),
                        name="no_seats_for_resale",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Subscription",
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
                        default=portal.kit.ids.NewId("sub"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="subscriptions", to="accounts.account"
                    ),
                ),
                (
                    "plan",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="subscriptions", to="licensing.plan"
                    ),
                ),
                ("starts_at", models.DateTimeField()),
                ("anchor", models.DateTimeField(null=True)),
                ("trial_ends_at", models.DateTimeField(null=True)),
                ("ends_at", models.DateTimeField(null=True)),
                ("cancels_at", models.DateTimeField(null=True)),
                ("caps", models.JSONField(default=dict)),
                ("awaits_payment", models.BooleanField(default=False)),
                ("payment_due_at", models.DateTimeField(null=True)),
                ("logins_are_priced", models.BooleanField(default=False)),
                ("price_since", models.DateTimeField(null=True)),
                ("period_months", models.PositiveSmallIntegerField(default=1)),
                ("turning_period_start", models.DateTimeField(null=True)),
                ("turning_period_end", models.DateTimeField(null=True)),
                ("notice_due_at", models.DateTimeField(db_index=True, null=True)),
                ("last_notice", models.CharField(blank=True, max_length=64)),
                ("last_standing", models.CharField(blank=True, max_length=16)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "created_at"], name="licensing_s_seller__19e9a4_idx")],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("trial_ends_at__isnull", False)),
                        fields=("account",),
                        name="one_trial_per_account",
                    ),
                    models.CheckConstraint(
                        condition=models.Q(
                            ("anchor__isnull", False), ("trial_ends_at__isnull", False), _connector="OR"
                        ),
                        name="only_a_trial_has_no_anchor",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Key",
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
                        default=portal.kit.ids.NewId("key"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="keys", to="licensing.subscription"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("secret_hash", models.CharField(max_length=64, unique=True)),
                ("secret_ending", models.CharField(max_length=4)),
                ("previous_secret_hash", models.CharField(blank=True, db_index=True, max_length=64)),
                ("previous_expires_at", models.DateTimeField(null=True)),
                ("roles", models.JSONField(default=list)),
                ("networks", models.JSONField(default=list)),
                ("expires_at", models.DateTimeField(null=True)),
                ("revoked_at", models.DateTimeField(null=True)),
                ("last_used_at", models.DateTimeField(null=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "created_at"], name="licensing_k_seller__40c939_idx")],
            },
        ),
        migrations.CreateModel(
            name="LicenseKey",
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
                        default=portal.kit.ids.NewId("lic"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "key",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="license_keys", to="licensing.key"
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="license_keys",
                        to="licensing.subscription",
                    ),
                ),
                ("secret_hash", models.CharField(max_length=64, unique=True)),
                (
                    "state",
                    models.CharField(
                        choices=[("live", "Live"), ("expired", "Expired"), ("ended", "Ended")],
                        default="live",
                        max_length=8,
                    ),
                ),
                ("name", models.CharField(blank=True, max_length=200)),
                ("address", models.CharField(blank=True, max_length=45)),
                ("expires_at", models.DateTimeField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["state", "expires_at"], name="licensing_l_state_3d13d9_idx"),
                    models.Index(fields=["subscription", "state"], name="licensing_l_subscri_4f9ded_idx"),
                ],
            },
        ),
    ]
