"""From a file to named columns: formats, headers, rows and cells."""
