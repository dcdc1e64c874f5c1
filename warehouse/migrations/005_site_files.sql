-- Which file each site's name belongs to, relative to the warehouse, so that no other takes it over.
CREATE TABLE site_files (
    site VARCHAR NOT NULL,
    path VARCHAR NOT NULL
);
