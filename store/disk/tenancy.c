/* Tenants' stripes and open chains in the catalog. */
#include "store/disk/tenancy.h"

#include "store/disk/draft_parts.h"
#include "store/disk/holders.h"

enum status tenancy_open(struct disk *disk, const struct tenant *tenant, tenancy_guard *guard,
                         void *context, struct draft **out)
{
    return draft_begin(
        &(struct draft){
            .disk = disk,
            .flags = DRAFT_RESERVE,
            .tenant = *tenant,
            .guard = guard,
            .guard_context = context,
        },
        out);
}

/* A tenant writes these to free space, so they may use the reserve. */
enum status tenancy_write(struct draft *draft, struct bytes bytes, uint8_t page_shift,
                          enum lane lane, struct stripe_id *out)
{
    struct stripe stripe = writer_open_stripe(draft->writer, lane);

    writer_rotate(draft->writer);
    stripe.page_shift = page_shift;
    *out = stripe.id;
    draft->totals.bytes_added += bytes.size;
    return writer_send(draft->writer, stripe, bytes, bytes_at(NULL, 0), true);
}

enum status tenancy_adopt(struct draft *draft, const struct stripe *stripe)
{
    struct buffer room = {0};
    struct entry entry = entry_for_stripe(stripe, &draft->tenant, &room);

    catalog_put(draft->entries, &entry);
    buffer_free(&room);
    return catalog_status(draft->entries);
}

static enum status release_unadopted(struct draft *draft, const struct version *version)
{
    const struct circle *circle = draft->disk->circle;
    struct block_address address;
    struct stripe stripe;
    enum status st = ST_OK;

    for (size_t i = 0; i < circle->count; i++)
        for (uint64_t at = 0;
             st == ST_OK && inventory_next(&circle->seats[i]->report.held, &at, &address);)
            if (version_equal(&address.stripe.version, version) &&
                (st = disk_stripe(draft->disk, &address.stripe, &stripe)) == ST_MISSING)
                st = draft_release(draft, &address.stripe);
    return st;
}

static enum status close_if_ours(void *context, const struct entry *entry)
{
    struct draft *draft = context;
    struct cursor key = cursor_over(entry->key);
    struct version version;

    cursor_copy(&key, &version, VERSION_BYTES);
    if (!bytes_equal(entry->value, bytes_at(&draft->tenant, TENANT_BYTES)))
        return ST_OK;

    enum status st = release_unadopted(draft, &version);

    return st == ST_OK ? draft_remove(draft, KIND_CHAIN, entry->key) : st;
}

enum status tenancy_set_chain(struct draft *draft, const struct version *version)
{
    enum status st = disk_each(draft->disk, KIND_CHAIN, close_if_ours, draft);

    if (st == ST_OK && version)
        st = draft_put(draft, &(struct entry){.kind = KIND_CHAIN,
                                              .key = bytes_at(version, VERSION_BYTES),
                                              .value = bytes_at(&draft->tenant, TENANT_BYTES)});
    return st;
}

struct visit {
    const struct tenant *tenant;
    stripe_visitor *visit;
    void *context;
};

static enum status visit_if_ours(void *context, const struct entry *entry)
{
    const struct visit *visit = context;
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    if (st != ST_OK ||
        !bytes_equal(bytes_slice(entry->value, entry->value.size - TENANT_BYTES, TENANT_BYTES),
                     bytes_at(visit->tenant, TENANT_BYTES)))
        return st;
    return visit->visit(visit->context, &stripe);
}

enum status tenancy_each_stripe(struct disk *disk, const struct tenant *tenant,
                                stripe_visitor *visit, void *context)
{
    return disk_each(disk, KIND_TENANT_STRIPE, visit_if_ours,
                     &(struct visit){tenant, visit, context});
}

bool tenancy_has_quorum(const struct disk *disk, const struct stripe *stripe)
{
    return !holders_are_too_few(disk->circle, stripe);
}

bool tenancy_has_lost(const struct disk *disk, const struct stripe *stripe)
{
    return holders_margin(disk->circle, stripe, HOLDERS_KNOWN) < 0;
}
