import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
    ]

    operations = [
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
            name="HourlyUsage",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("subscription_id", models.CharField(blank=True, max_length=32)),
                ("period_start", models.DateTimeField()),
                ("meter", models.CharField(max_length=40)),
                ("whole", models.BigIntegerField()),
                ("millionths", models.BigIntegerField()),
                ("hour", models.DateTimeField()),
                ("key_id", models.CharField(blank=True, max_length=32)),
                ("operation", models.CharField(max_length=200)),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [models.Index(fields=["seller", "hour"], name="billing_hou_seller__b6c889_idx")],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("subscription_id", "period_start", "hour", "key_id", "operation", "meter", "seller"),
                        name="one_total_per_hour",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="PeriodUsage",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("subscription_id", models.CharField(blank=True, max_length=32)),
                ("period_start", models.DateTimeField()),
                ("meter", models.CharField(max_length=40)),
                ("whole", models.BigIntegerField()),
                ("millionths", models.BigIntegerField()),
                ("has_grown", models.BooleanField(db_default=True)),
                ("warned_at_percent", models.PositiveSmallIntegerField(db_default=0)),
                (
                    "seller",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="accounts.seller"
                    ),
                ),
            ],
            options={
                "abstract": False,
                "base_manager_name": "objects",
                "indexes": [
                    models.Index(condition=models.Q(("has_grown", True)), fields=["id"], name="usage_to_check")
                ],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("subscription_id", "period_start", "meter", "seller"), name="one_total_per_period"
                    )
                ],
            },
        ),
    ]
