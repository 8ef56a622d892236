"""Labels from columns, events, switches, angles and second files."""
