"""From a file to typed columns: encodings, workbooks, headers, numbers and dates. Every reader builds on this."""
