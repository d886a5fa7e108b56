"""The charts, tables and style that the web view and reports share."""
