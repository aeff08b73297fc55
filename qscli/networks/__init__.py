"""Networks: the CSR type, readers, generators and statistics."""
