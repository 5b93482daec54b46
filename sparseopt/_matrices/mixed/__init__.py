"""Tables with factors or sparse columns, which are held as blocks of each kind."""
