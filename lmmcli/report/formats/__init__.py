"""The writers of the terminal's text, JSON, CSV, HTML and workbooks, which are the same for every command."""
