"""Results for people and for programs. A folder for each command says what to show, and `formats` writes it."""
