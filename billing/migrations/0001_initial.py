import django.db.models.deletion
import django.db.models.expressions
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
            name="Import",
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
                        default=portal.kit.ids.NewId("imp"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("previewed", "Previewed"),
                            ("queued", "Queued"),
                            ("done", "Done"),
                            ("failed", "Failed"),
                        ],
                        default="previewed",
                        max_length=16,
                    ),
                ),
                ("content", models.BinaryField()),
                ("options", models.JSONField()),
                ("summary", models.JSONField()),
                ("errors", models.JSONField(default=dict)),
                ("actor", models.JSONField(default=dict)),
                ("created_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="BillingSettings",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("terms_days", models.PositiveSmallIntegerField(default=14)),
                ("tax_name", models.CharField(default="Tax", max_length=40)),
                ("tax_percent", models.CharField(default="0", max_length=16)),
                ("tax_id", models.CharField(blank=True, max_length=200)),
                ("payment_instructions", models.TextField(blank=True)),
                ("encrypted_stripe_key", models.TextField(blank=True)),
                ("encrypted_webhook_secret", models.TextField(blank=True)),
                ("invoices_issued", models.PositiveIntegerField(default=0)),
                ("credit_notes_issued", models.PositiveIntegerField(default=0)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("seller",), name="one_billing_settings_per_seller")],
            },
        ),
        migrations.CreateModel(
            name="BillingProfile",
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
                ("address", models.TextField(blank=True)),
                ("tax_id", models.CharField(blank=True, max_length=200)),
                ("tax_percent", models.CharField(blank=True, max_length=16)),
                ("tax_exempt", models.BooleanField(default=False)),
                ("provider_customer", models.CharField(blank=True, max_length=255)),
                ("provider_card", models.CharField(blank=True, max_length=255)),
                ("card_name", models.CharField(blank=True, max_length=200)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="Invoice",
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
                        default=portal.kit.ids.NewId("inv"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("number", models.CharField(max_length=20)),
                (
                    "account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="invoices", to="accounts.account"
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="invoices",
                        to="licensing.subscription",
                    ),
                ),
                (
                    "corrects",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="credit_notes",
                        to="billing.invoice",
                    ),
                ),
                ("boundary", models.DateTimeField(null=True)),
                ("currency", models.CharField(max_length=3)),
                ("issuer", models.JSONField()),
                ("recipient", models.JSONField()),
                ("written_lines", models.JSONField()),
                ("coupons", models.JSONField(default=list)),
                ("subtotal", models.BigIntegerField()),
                ("discount", models.BigIntegerField()),
                ("tax", models.BigIntegerField()),
                ("total", models.BigIntegerField()),
                ("created_at", models.DateTimeField()),
                ("due_at", models.DateTimeField()),
                (
                    "status",
                    models.CharField(choices=[("open", "Open"), ("paid", "Paid"), ("void", "Void")], max_length=8),
                ),
                ("paid", models.BigIntegerField(default=0)),
                ("credited", models.BigIntegerField(default=0)),
                ("due", models.BigIntegerField()),
                ("settled_at", models.DateTimeField(null=True)),
                ("is_mailed", models.BooleanField(default=False)),
                ("charge_at", models.DateTimeField(db_index=True, null=True)),
                ("is_carried_over", models.BooleanField(default=False)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(fields=["seller", "created_at"], name="billing_inv_seller__e8a862_idx"),
                    models.Index(
                        condition=models.Q(("status", "open")), fields=["seller", "due_at"], name="open_invoices"
                    ),
                    models.Index(
                        condition=models.Q(("is_mailed", False)), fields=["created_at"], name="invoices_to_mail"
                    ),
                ],
                "constraints": [
                    models.UniqueConstraint(fields=("seller", "number"), name="one_invoice_per_number"),
                    models.UniqueConstraint(fields=("subscription", "boundary"), name="one_invoice_per_boundary"),
                    models.CheckConstraint(
                        condition=models.Q(
                            (
                                "total",
                                django.db.models.expressions.CombinedExpression(
                                    django.db.models.expressions.CombinedExpression(
                                        models.F("subtotal"), "-", models.F("discount")
                                    ),
                                    "+",
                                    models.F("tax"),
                                ),
                            )
                        ),
                        name="invoice_adds_up",
                    ),
                    models.CheckConstraint(
                        condition=models.Q(("credited__gte", 0), ("due__gte", 0), ("paid__gte", 0)),
                        name="no_negative_state",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Payment",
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
                        default=portal.kit.ids.NewId("pay"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "invoice",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="payments", to="billing.invoice"
                    ),
                ),
                (
                    "refund_of",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="refunds",
                        to="billing.payment",
                    ),
                ),
                ("amount", models.BigIntegerField()),
                ("reference", models.CharField(blank=True, max_length=200)),
                ("charge", models.CharField(blank=True, max_length=255)),
                ("created_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "created_at"], name="billing_pay_seller__6575a1_idx")],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("charge", ""), _negated=True),
                        fields=("seller", "charge"),
                        name="one_payment_per_charge",
                    ),
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("amount__gt", 0), ("refund_of", None)),
                            models.Q(("amount__lt", 0), ("refund_of__isnull", False)),
                            _connector="OR",
                        ),
                        name="only_a_refund_is_negative",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="CardAttempt",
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
                        default=portal.kit.ids.NewId("att"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[("checkout", "Checkout"), ("renewal", "Renewal"), ("refund", "Refund")], max_length=16
                    ),
                ),
                (
                    "state",
                    models.CharField(
                        choices=[("started", "Started"), ("succeeded", "Succeeded"), ("failed", "Failed")],
                        default="started",
                        max_length=16,
                    ),
                ),
                (
                    "account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="accounts.account"
                    ),
                ),
                (
                    "invoice",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="card_attempts",
                        to="billing.invoice",
                    ),
                ),
                ("amount", models.BigIntegerField(default=0)),
                ("details", models.JSONField(default=dict)),
                ("reference", models.CharField(blank=True, max_length=255)),
                ("failure", models.CharField(blank=True, max_length=32)),
                ("check_at", models.DateTimeField(db_index=True, null=True)),
                ("created_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("state", "started"), models.Q(("kind", "checkout"), _negated=True)),
                        fields=("invoice", "kind"),
                        name="one_request_at_a_time",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Price",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "plan",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="prices", to="licensing.plan"
                    ),
                ),
                ("written", models.JSONField()),
                ("is_current", models.BooleanField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("is_current", True)), fields=("plan",), name="one_current_price"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="Schedule",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "subscription",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="schedule",
                        to="licensing.subscription",
                    ),
                ),
                (
                    "price",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="billing.price"
                    ),
                ),
                ("currency", models.CharField(blank=True, max_length=3)),
                (
                    "next_plan",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="licensing.plan"
                    ),
                ),
                (
                    "next_price",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="billing.price"
                    ),
                ),
                ("is_moved", models.BooleanField(default=False)),
                (
                    "moved_price",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="billing.price"
                    ),
                ),
                (
                    "opening_invoice",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="billing.invoice"
                    ),
                ),
                ("lapsed_at", models.DateTimeField(null=True)),
                ("revived_at", models.DateTimeField(null=True)),
                ("due_at", models.DateTimeField(db_index=True, null=True)),
                ("is_finished", models.BooleanField(default=False)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="Period",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="periods", to="licensing.subscription"
                    ),
                ),
                ("start", models.DateTimeField()),
                ("end", models.DateTimeField()),
                ("written_stints", models.JSONField()),
                ("billed", models.JSONField(default=dict)),
                ("closed_at", models.DateTimeField(null=True)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("subscription", "start"), name="one_period_per_start")],
            },
        ),
        migrations.CreateModel(
            name="Coupon",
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
                        default=portal.kit.ids.NewId("cpn"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("code", models.CharField(max_length=40)),
                ("percent_off", models.CharField(blank=True, max_length=16)),
                ("amount_off", models.BigIntegerField(default=0)),
                ("currency", models.CharField(blank=True, max_length=3)),
                (
                    "duration",
                    models.CharField(
                        choices=[("once", "The first invoice"), ("recurring", "Every invoice")], max_length=16
                    ),
                ),
                ("max_redemptions", models.PositiveIntegerField(null=True)),
                ("expires_at", models.DateTimeField(null=True)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(fields=("seller", "code"), name="one_coupon_per_code"),
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("amount_off__gt", 0), ("percent_off", "")),
                            models.Q(models.Q(("percent_off", ""), _negated=True), ("amount_off", 0)),
                            _connector="OR",
                        ),
                        name="a_coupon_is_a_percent_or_an_amount",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Redemption",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                (
                    "coupon",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="redemptions", to="billing.coupon"
                    ),
                ),
                (
                    "account",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.account"
                    ),
                ),
                (
                    "subscription",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="redemptions",
                        to="licensing.subscription",
                    ),
                ),
                ("is_spent", models.BooleanField(default=False)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(fields=("coupon", "account"), name="one_redemption_per_account")
                ],
            },
        ),
        migrations.CreateModel(
            name="HourlyUsage",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("subscription_id", models.CharField(blank=True, max_length=32)),
                ("period_start", models.DateTimeField()),
                ("meter", models.CharField(max_length=40)),
                ("whole", models.BigIntegerField()),
                ("millionths", models.BigIntegerField()),
                ("stint_start", models.DateTimeField()),
                ("hour", models.DateTimeField()),
                ("day", models.DateField()),
                ("key_id", models.CharField(blank=True, max_length=32)),
                ("operation", models.CharField(max_length=200)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "day"], name="billing_hou_seller__fb6e9a_idx")],
                "constraints": [
                    models.UniqueConstraint(
                        fields=(
                            "subscription_id",
                            "period_start",
                            "stint_start",
                            "day",
                            "hour",
                            "key_id",
                            "operation",
                            "meter",
                            "seller",
                        ),
                        name="one_total_per_hour",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="PeriodUsage",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("subscription_id", models.CharField(blank=True, max_length=32)),
                ("period_start", models.DateTimeField()),
                ("meter", models.CharField(max_length=40)),
                ("whole", models.BigIntegerField()),
                ("millionths", models.BigIntegerField()),
                ("has_grown", models.BooleanField(db_default=True)),
                ("is_unbilled", models.BooleanField(db_default=True)),
                ("warned_at_percent", models.PositiveSmallIntegerField(db_default=0)),
                ("warned_of_limit", models.CharField(db_default="0", max_length=32)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(condition=models.Q(("has_grown", True)), fields=["id"], name="usage_to_check"),
                    models.Index(
                        condition=models.Q(("is_unbilled", True)), fields=["subscription_id"], name="usage_to_bill"
                    ),
                ],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("subscription_id", "period_start", "meter", "seller"), name="one_total_per_period"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="ActiveCustomer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("wholesale_id", models.CharField(max_length=32)),
                ("period_start", models.DateTimeField()),
                ("account_id", models.CharField(max_length=32)),
                ("stint_start", models.DateTimeField()),
                ("day", models.DateField()),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [
                    models.UniqueConstraint(
                        fields=("wholesale_id", "period_start", "account_id"), name="active_once_a_period"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="UsageReport",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("id_hash", models.CharField(max_length=64, unique=True)),
                ("content_hash", models.CharField(max_length=64)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
            },
        ),
        migrations.CreateModel(
            name="JournalPosition",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("shard", models.PositiveSmallIntegerField()),
                ("epoch", models.CharField(max_length=32)),
                ("entry_id", models.CharField(max_length=48)),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("shard", "epoch"), name="one_position_per_journal")],
            },
        ),
        migrations.CreateModel(
            name="VersionNotice",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
                ("account_id", models.CharField(max_length=32)),
                ("topic", models.CharField(max_length=255)),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "constraints": [models.UniqueConstraint(fields=("topic", "account_id"), name="one_notice_per_version")],
            },
        ),
    ]
