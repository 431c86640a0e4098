"""Programs in double precision, with a running bound on the error of every value."""
