"""The catalog: services and plans as a file, an API body or a form, all read by the same rules."""
