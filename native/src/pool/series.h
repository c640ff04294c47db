/*
 * Finding, visiting and removing the series of an entry.
 *
 * A series is a record whose key is the list of its label values (text.h). Its counter, gauge or
 * histogram lies in the cache lines just before the record, and a `void *series` points there. An
 * instrument without labels is an entry with one series, whose key is empty.
 */
#ifndef SC_POOL_SERIES_H
#define SC_POOL_SERIES_H

#include "pool/entry.h"
#include "pool/listing.h"

/* Finds, creates or revives the series with this list of label values, whatever the family's
 * limit (limit.h).
 *
 * While the entry is removed, every list gives the handle's placeholder instead. That is a series
 * in private memory, which no snapshot shows, and which is freed with the handle. It lets a program
 * go on counting without errors after another process has removed its family. */
SC_API sc_status sc_impl_series_open(sc_family *entry, sc_text values, void **series);

/* Finds the handle's placeholder, or makes it on first use. Threads may race to do so. */
sc_status sc_series_placeholder(pool_entry *entry, void **series);

/* The two halves of sc_impl_series_open. The first checks that a series with these label values can
 * be looked up, and returns SC_POOL_NOT_FOUND if the entry has been removed. */
sc_status sc_series_check_request(const pool_entry *entry, sc_text values);
sc_status sc_series_open_checked(const pool_entry *entry, sc_text values, void **series);

/* Finds the record of a series, whatever its phase, or returns SC_POOL_NOT_FOUND. */
sc_status sc_series_record(const pool_entry *entry, sc_text values, pool_record *record);

/* Joins one value for each of the entry's labels into a list, whose bytes the caller frees. */
SC_API sc_status sc_impl_series_key(const sc_family *entry, const sc_text *values, size_t count,
                                    sc_text *list);

/* Returns how many cache lines a series with these label values takes, with its record. */
uint32_t sc_series_lines(const pool_entry *entry, sc_text values);

/* Like sc_impl_series_open, but takes the label values as an array. */
SC_API sc_status sc_impl_series_of(sc_family *entry, const sc_text *values, size_t count,
                                   void **series);

/* Finds the live series with this list of label values, or returns SC_POOL_NOT_FOUND. It writes
 * nothing. */
SC_API sc_status sc_impl_series_find(sc_family *entry, sc_text values, void **series);

/* Removes the series with this list of label values, or returns SC_POOL_NOT_FOUND if there is no
 * live one. */
SC_API sc_status sc_impl_series_remove(sc_family *entry, sc_text values);

/* A series' line identifies it in every process, so a pickle can carry it. These convert in each
 * direction, even for a series that has been removed. The placeholder's line is 0. */
SC_API uint32_t sc_impl_series_line(const sc_family *entry, const void *series);
SC_API sc_status sc_impl_series_at(sc_family *entry, uint32_t line, void **series);

/* Returns the address of the series' record state, or NULL for the placeholder. A cache of series
 * can watch that word to learn that one has been removed. */
SC_API const uint64_t *sc_impl_series_record_state(const sc_family *entry, const void *series);

/* Returns the index that holds the entry's series. */
pool_index sc_series_index(const pool_entry *entry);

/* Checks that the record is a valid series of this entry, and sets `series` to its memory. Unless
 * `checker` is NULL, it is told of any other lines that the series owns, such as a gauge's shares.
 */
sc_status sc_series_read(const pool_entry *entry, const pool_record *record,
                         struct line_checker *checker, void **series);

/* Calls `visit` for each of the entry's series, whatever its phase, oldest first. Unless `checker`
 * is NULL, it is told the line of each node in the entry's own index. */
sc_status sc_series_visit(const pool_entry *entry, struct line_checker *checker,
                          series_visitor visit, void *context);

/* Calls `visit` for each of the entry's live series, oldest first. From the second call on, a
 * removed series costs only a load of its record state: see index_cache.h. */
sc_status sc_series_visit_live(const pool_entry *entry, series_visitor visit, void *context);

/* The record_clearer for a pool_entry. It removes the entry's series, or zeroes its cells, and
 * changes no more once `clearing` is over. */
sc_status sc_series_clear_entry(void *entry, const struct clearing *clearing);

#endif
