/* The series of an entry. A lone instrument is an entry with one series, whose key is empty. */
#ifndef SC_POOL_SERIES_H
#define SC_POOL_SERIES_H

#include "pool/entry.h"
#include "pool/listing.h"

/* Finds or creates the series whose label values are in this list. While the entry is removed,
 * every list gives one placeholder, which belongs to the handle and is seen by no one. */
SC_API sc_status sc_impl_series_open(sc_family *entry, sc_text values, void **series);
SC_API sc_status sc_impl_series_of(sc_family *entry, const sc_text *values, size_t count,
                                   void **series);
SC_API sc_status sc_impl_series_remove(sc_family *entry, sc_text values);

/* The placeholder's line is 0. */
SC_API uint32_t sc_impl_series_line(const sc_family *entry, const void *series);
SC_API sc_status sc_impl_series_at(sc_family *entry, uint32_t line, void **series);

/* While this is live, the series is the one that sc_impl_series_open would give. NULL for the
 * placeholder. */
SC_API const uint64_t *sc_impl_series_record_state(const sc_family *entry, const void *series);

/* Checks a series' record and its memory, and returns that. `checker` may be NULL. */
sc_status sc_series_read(const pool_entry *entry, const pool_record *record,
                         struct line_checker *checker, void **series);

typedef sc_status (*series_visitor)(const pool_entry *entry, const pool_record *record,
                                    void *context);

/* Visits each series, live or not, oldest first. A caller that visits many version 1 entries lists
 * their index once, and passes it. `version_1` and `checker` may be NULL. */
sc_status sc_series_visit(const pool_entry *entry, const version_1_listing *version_1,
                          struct line_checker *checker, series_visitor visit, void *context);

/* Removes an entry's series, or zeroes its cells, for as long as `clearing` lasts. */
sc_status sc_series_clear_entry(void *entry, const struct clearing *clearing);

#endif
