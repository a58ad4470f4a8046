"""Tables and numbers as people save them: CSV, JSON Lines and workbooks."""
