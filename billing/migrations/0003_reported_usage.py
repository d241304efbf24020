from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("billing", "0002_schedules_by_price")]

    operations = [
        migrations.AddField(
            model_name="periodusage", name="reported_millionths", field=models.FloatField(db_default=0)
        ),
    ]
