"""Files and neighbours: from a spreadsheet to a Trial."""
