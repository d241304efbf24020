from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = []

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
    ]
