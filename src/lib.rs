//! meetsync
