/* Going through the committed stripes: one by one, or most of them by bands. */
#include "store/disk/parts.h"

struct stripe_visit {
    struct disk *disk;
    band_sieve *sieve;
    stripe_visitor *visit;
    void *context;
};

enum status disk_each_own_stripe(struct disk *disk, stripe_visitor *visit, void *context)
{
    const struct log *log = &catalog_state(disk->catalog)->log;
    enum status st = ST_OK;

    for (size_t i = 0; i < log->count; i++)
        for (uint32_t number = 0; st == ST_OK && number < segment_stripe_count(&log->segments[i]);
             number++) {
            struct stripe stripe = segment_stripe(&log->segments[i], number);

            st = visit(context, &stripe);
        }
    return st;
}

static enum status visit_entry(void *context, const struct entry *entry)
{
    struct stripe_visit *visit = context;
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    return st == ST_OK ? visit->visit(visit->context, &stripe) : st;
}

enum status disk_each_stripe(struct disk *disk, stripe_visitor *visit, void *context)
{
    struct stripe_visit listed = {.visit = visit, .context = context};
    enum status st = disk_each_own_stripe(disk, visit, context);

    if (st == ST_OK)
        st = disk_each(disk, KIND_STRIPE, visit_entry, &listed);
    return st == ST_OK ? disk_each(disk, KIND_TENANT_STRIPE, visit_entry, &listed) : st;
}

static enum status look_up_and_visit(struct stripe_visit *visit, uint8_t kind,
                                     const struct stripe_id *id)
{
    struct catalog *catalog = visit->disk->catalog;
    uint8_t key[STRIPE_ID_BYTES];
    struct entry entry;

    stripe_id_pack(id, key);
    return catalog_get(catalog, kind, bytes_at(key, sizeof key), &entry)
               ? visit_entry(visit, &entry)
               : catalog_status(catalog);
}

static enum status sift_band(void *context, const struct band *band)
{
    struct stripe_visit *visit = context;
    struct swath left = band->stripes;
    struct block_address address;
    enum status st = ST_OK;

    visit->sieve(visit->context, band, &left);

    struct inventory rest = {&left, swath_size(&left) > 0};

    for (uint64_t at = 0; st == ST_OK && inventory_next(&rest, &at, &address);)
        st = look_up_and_visit(visit, band->kind, &address.stripe);
    return st;
}

enum status disk_sift_stripes(struct disk *disk, band_sieve *sieve, stripe_visitor *visit,
                              void *context)
{
    return catalog_each_band(disk->catalog, sift_band,
                             &(struct stripe_visit){disk, sieve, visit, context});
}
