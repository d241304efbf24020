from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("billing", "0003_reported_usage")]

    operations = [migrations.AddField(model_name="price", name="follows_free", field=models.BooleanField(default=True))]
