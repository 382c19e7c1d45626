"""Results as text: for a reader, a spreadsheet or a program."""
