import django.utils.timezone
from django.db import migrations, models

import portal.kit.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Bump",
            fields=[
                (
                    "id",
                    models.CharField(
                        default=portal.kit.ids.NewId("bmp"), max_length=32, primary_key=True, serialize=False
                    ),
                ),
                ("subject", models.CharField(max_length=32)),
                ("created_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
    ]
