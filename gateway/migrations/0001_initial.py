import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import portal.kit.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
        ("licensing", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="AccessEntry",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("request_id", models.CharField(max_length=32, unique=True)),
                ("at", models.DateTimeField(db_index=True)),
                ("seller_id", models.CharField(max_length=32)),
                ("account_id", models.CharField(blank=True, max_length=32)),
                ("subscription_id", models.CharField(blank=True, max_length=32)),
                ("key_id", models.CharField(blank=True, max_length=32)),
                ("address", models.CharField(blank=True, max_length=45)),
                ("method", models.CharField(max_length=16)),
                ("operation", models.CharField(blank=True, max_length=200)),
                ("verdict", models.CharField(max_length=32)),
                ("status", models.PositiveSmallIntegerField()),
                ("duration_ms", models.PositiveIntegerField()),
                ("count", models.PositiveIntegerField()),
            ],
            options={
                "verbose_name_plural": "access entries",
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["seller_id", "at"], name="gateway_acc_seller__90554f_idx"),
                    models.Index(fields=["account_id", "at"], name="gateway_acc_account_17823f_idx"),
                    models.Index(
                        condition=models.Q(("status", 401)), fields=["seller_id", "at"], name="failed_authentications"
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="DailyTraffic",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("seller_id", models.CharField(max_length=32)),
                ("day", models.DateField()),
                (
                    "outcome",
                    models.CharField(
                        choices=[("served", "Served"), ("refused", "Refused"), ("failed", "Failed")], max_length=8
                    ),
                ),
                ("within_ms", models.BigIntegerField()),
                ("calls", models.BigIntegerField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(
                        fields=("seller_id", "day", "outcome", "within_ms"), name="one_total_per_day"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="TrustedGateway",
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
                        default=portal.kit.ids.NewId("gw"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("enabled", models.BooleanField(default=True)),
                ("secret_hash", models.CharField(max_length=64, unique=True)),
                ("certificate_fingerprint", models.CharField(blank=True, max_length=64)),
                ("networks", models.JSONField(default=list)),
                ("plugin", models.CharField(max_length=100)),
                ("encrypted_options", models.TextField()),
                ("encrypted_directory", models.TextField(blank=True)),
                ("network_type", models.CharField(blank=True, max_length=64)),
                ("network_header", models.CharField(blank=True, max_length=100)),
                ("idle_seconds", models.PositiveIntegerField(default=1800)),
                ("revision", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("certificate_fingerprint", ""), _negated=True),
                        fields=("seller", "certificate_fingerprint"),
                        name="one_gateway_per_certificate",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Subscriber",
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
                        default=portal.kit.ids.NewId("sbr"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="subscribers",
                        to="licensing.subscription",
                    ),
                ),
                ("user", models.CharField(blank=True, max_length=200)),
                ("unit", models.CharField(blank=True, max_length=200)),
                ("roles", models.JSONField(default=list)),
                ("enabled", models.BooleanField(default=True)),
                ("directory_hash", models.CharField(blank=True, max_length=64)),
                ("found_by", models.JSONField(default=list)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "created_at"], name="gateway_sub_seller__362849_idx")],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("directory_hash__gt", "")),
                        fields=("directory_hash", "subscription"),
                        name="one_subscriber_per_entry",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="ClientId",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "subscriber",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="client_ids", to="gateway.subscriber"
                    ),
                ),
                ("external_id", models.CharField(max_length=255)),
                ("is_approved", models.BooleanField()),
            ],
            options={
                "ordering": ["id"],
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["external_id", "seller"], name="gateway_cli_externa_5a60d8_idx"),
                    models.Index(
                        condition=models.Q(("is_approved", False)), fields=["seller"], name="client_ids_to_approve"
                    ),
                ],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("is_approved", True)),
                        fields=("external_id", "seller"),
                        name="one_subscriber_per_client_id",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="IdPatterns",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "account",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="accounts.account"
                    ),
                ),
                ("patterns", models.JSONField(default=list)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="Session",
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
                        default=portal.kit.ids.NewId("ses"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="sessions",
                        to="licensing.subscription",
                    ),
                ),
                (
                    "license_key",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="session",
                        to="licensing.licensekey",
                    ),
                ),
                (
                    "subscriber",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="sessions",
                        to="gateway.subscriber",
                    ),
                ),
                ("shard", models.PositiveSmallIntegerField()),
                ("device", models.CharField(blank=True, max_length=64)),
                ("network", models.CharField(blank=True, max_length=64)),
                ("created_at", models.DateTimeField()),
                ("last_seen_at", models.DateTimeField()),
                ("ended_at", models.DateTimeField(db_index=True, null=True)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(condition=models.Q(("ended_at", None)), fields=["subscription"], name="open_sessions")
                ],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("ended_at", None)),
                        fields=("subscriber",),
                        name="one_session_per_subscriber",
                    ),
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("license_key", None), ("subscriber__isnull", False)),
                            models.Q(("license_key__isnull", False), ("subscriber", None)),
                            _connector="OR",
                        ),
                        name="a_session_is_a_login_or_a_subscribers",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Workflow",
            fields=[
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("wfl"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("slug", models.CharField(max_length=64, unique=True)),
                ("definition", models.JSONField()),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
        migrations.CreateModel(
            name="Instance",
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
                        default=portal.kit.ids.NewId("ins"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "workflow",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="gateway.workflow"
                    ),
                ),
                ("name", models.CharField(blank=True, max_length=200)),
                ("folded_name", models.TextField(null=True)),
                ("is_of_session", models.BooleanField(default=False)),
                ("account_id", models.CharField(max_length=32)),
                ("state", models.CharField(max_length=64)),
                ("parts", models.JSONField(default=dict)),
                ("taken", models.JSONField(default=dict)),
                ("has_begun", models.BooleanField(default=False)),
                ("is_uncertain", models.BooleanField(default=False)),
                ("hold", models.JSONField(null=True)),
                ("held_until", models.DateTimeField(db_index=True, null=True)),
                ("created_at", models.DateTimeField()),
                ("changed_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["seller", "workflow", "changed_at"], name="gateway_ins_seller__95d1d9_idx"),
                    models.Index(fields=["workflow", "state"], name="gateway_ins_workflo_0fc5ca_idx"),
                ],
                "constraints": [
                    models.UniqueConstraint(fields=("workflow", "folded_name"), name="one_instance_per_name")
                ],
            },
        ),
        migrations.CreateModel(
            name="Move",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "instance",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="moves", to="gateway.instance"
                    ),
                ),
                ("event", models.CharField(blank=True, max_length=64)),
                (
                    "outcome",
                    models.CharField(
                        choices=[
                            ("made", "Made"),
                            ("failed", "Failed"),
                            ("unknown", "Unknown"),
                            ("corrected", "Corrected"),
                        ],
                        max_length=16,
                    ),
                ),
                ("from_state", models.CharField(max_length=64)),
                ("to_state", models.CharField(max_length=64)),
                ("client_id", models.CharField(blank=True, max_length=32)),
                ("account_id", models.CharField(blank=True, db_index=True, max_length=32)),
                ("request_id", models.CharField(blank=True, max_length=32)),
                ("note", models.TextField(blank=True)),
                ("created_at", models.DateTimeField()),
            ],
            options={
                "ordering": ["id"],
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
    ]
