"""TOA files of TEMPO, tempo2 and PINT."""
