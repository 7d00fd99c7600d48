-- Phases with different working sets: fill, look up a hot tenth, index, look up recent rows, scan.
CREATE TABLE orders(id INTEGER PRIMARY KEY, customer INTEGER, note TEXT);

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 600000)
INSERT INTO orders SELECT i, i * 7919 % 50000, printf('%0100d', i) FROM n;

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1500000)
SELECT sum(length(note)) FROM n CROSS JOIN orders ON id = 100000 + i * 104729 % 60000;

CREATE INDEX by_customer ON orders(customer);

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1500000)
SELECT sum(customer) FROM n CROSS JOIN orders ON id = 600000 - i * 104729 % 20000;

SELECT count(*) FROM orders WHERE note LIKE '%777%';
SELECT count(*) FROM orders WHERE note LIKE '%888%';

WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000000)
SELECT sum(length(note)) FROM n CROSS JOIN orders ON id = 100000 + i * 104729 % 60000;
