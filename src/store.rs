//! The store: what administrators change at run time, in SQLite or PostgreSQL.
