ALTER TABLE grants ADD COLUMN created_at INTEGER NOT NULL DEFAULT 0 /* when it was stored; 0 if before format 2 */;
ALTER TABLE grants ADD COLUMN failed_at INTEGER NOT NULL DEFAULT 0 /* when the latest failure ended */;
