"""Tables: read from files, cleaned, their columns taken as numbers or times, and stored."""
