"""The backup file, and restoring from it. portal.commands.backup writes one."""
