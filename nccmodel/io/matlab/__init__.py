"""The small part of MATLAB in which MATPOWER cases are written. It is read, and never run."""
