"""Tables as people have them: text files, workbooks and data frames, read and written."""
