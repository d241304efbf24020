from django.db import connections


def tables_holding(text):
    """Of both databases, whatever the case."""
    found = set()
    for connection in connections.all():
        with connection.cursor() as cursor:
            for table in connection.introspection.table_names():
                cursor.execute(f'SELECT * FROM "{table}"')
                if text.lower() in str(cursor.fetchall()).lower():
                    found.add(table)
    return found
