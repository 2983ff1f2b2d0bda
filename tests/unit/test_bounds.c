/* Limits on what a partner, a store or a snapshot can make us hold. */
#include "tests/unit/world.h"

#include "src/snapshot/listing.h"
#include "store/partner/s3_xml.h"
#include "store/shelf/ledger.h"

static struct copy copy_in_swath(uint32_t index)
{
    return (struct copy){.address.stripe.number = index * SWATH_STRIPES};
}

/* Follows a survey to its last page, and returns how many there were. */
static unsigned survey_all(struct ledger *ledger, struct request *request, struct inventory *held)
{
    struct survey survey = {.more = true};
    struct buffer room = {0};
    unsigned pages = 0;

    for (; survey.more; pages++) {
        survey = (struct survey){0};
        ledger_survey(ledger, request, &survey, &room);
        if (survey.afresh)
            inventory_free(held);
        assert_ok(inventory_apply(held, survey.swaths));
        request->since = survey.mark;
    }
    assert_ok(ledger_status(ledger));
    assert_int_equal(inventory_digest(held), survey.digest);
    buffer_free(&room);
    return pages;
}

static void a_host_forgets_emptied_swaths_and_the_owner_follows(void **state)
{
    struct copy kept = copy_in_swath(0), first = copy_in_swath(1);
    struct request request = {0};
    struct inventory held = {0};
    struct ledger *ledger;

    (void)state;
    assert_ok(ledger_open(NULL, NULL, &ledger));
    ledger_enter(ledger, &kept, 1);
    ledger_enter(ledger, &first, 1);
    survey_all(ledger, &request, &held);
    ledger_strike(ledger, &first);
    for (uint32_t i = 2; i < LEDGER_EMPTY_SWATHS_MAX / 2 * 3 + 2; i++) {
        struct copy copy = copy_in_swath(i);

        ledger_enter(ledger, &copy, 1);
        ledger_strike(ledger, &copy);
    }
    survey_all(ledger, &request, &held);
    assert_int_equal(held.count, 1);
    assert_true(inventory_has(&held, &kept.address));
    inventory_free(&held);
    ledger_close(ledger);
}

static void a_long_survey_of_the_past_comes_in_pages(void **state)
{
    struct request request = {.as_of_ms = 100, .since = {2, 5}};
    struct inventory held = {0};
    struct ledger *ledger;

    (void)state;
    assert_ok(ledger_open(NULL, NULL, &ledger));
    for (uint32_t i = 0; i < SURVEY_SWATHS_MAX + 10; i++) {
        struct copy copy = copy_in_swath(i / 2);

        copy.address.position = i % 2;
        copy.deleted_ms = i < 3 ? 100 : 101;
        ledger_enter(ledger, &copy, 1);
    }
    assert_int_equal(survey_all(ledger, &request, &held), 2);
    assert_int_equal(inventory_size(&held), SURVEY_SWATHS_MAX + 7);
    inventory_free(&held);
    ledger_close(ledger);
}

static void an_inventory_has_only_so_many_swaths(void **state)
{
    struct inventory set = {0};
    struct buffer page = {0};
    enum status st = ST_OK;

    (void)state;
    for (uint32_t index = 0; st == ST_OK && index <= INVENTORY_SWATHS_MAX;) {
        for (page.size = 0; page.size < MIB; index++)
            swath_write(&page, &(struct swath){.first = copy_in_swath(~index).address});
        st = inventory_apply(&set, buffer_bytes(&page));
    }
    assert_status(st, ST_MALFORMED);
    assert_explained("too many");
    assert_in_range(set.count, INVENTORY_SWATHS_MAX - 50000, INVENTORY_SWATHS_MAX);
    inventory_free(&set);
    buffer_free(&page);
}

static enum status parse_nested(unsigned depth)
{
    struct buffer xml = {0};
    struct s3_page page = {0};

    buffer_add_text(&xml, "<ListBucketResult><IsTruncated>false</IsTruncated>");
    for (unsigned i = 0; i < 2 * depth; i++)
        buffer_add_text(&xml, i < depth ? "<a>" : "</a>");
    buffer_add_text(&xml, "</ListBucketResult>");

    enum status st = s3_page_parse(buffer_bytes(&xml), &page);

    buffer_free(&xml);
    return st;
}

static void a_stores_answer_nests_only_so_deep(void **state)
{
    (void)state;
    assert_ok(parse_nested(31));
    assert_status(parse_nested(32), ST_MALFORMED);
}

/* Four lists, each naming the one before a thousand times, stand for a million million chunks. */
static void a_folder_that_is_searched_has_only_so_many_chunks(void **state)
{
    struct piece piece = {.type = PIECE_CHUNK, .size = 1};
    struct buffer list = {0};
    struct draft *draft;
    struct node node;

    world_add_host(*state, 64 * MIB, 1e9);

    struct disk *disk = world_run(*state);
    struct library *library = library_new(disk);
    struct pool *pool = pool_new();

    assert_ok(draft_open(disk, 0, &draft));

    struct packer *packer = packer_new(disk, draft, pool);

    for (unsigned level = 0; level < 4; level++) {
        buffer_set(&list, bytes_at(&(uint8_t){LIST_FORMAT}, 1));
        for (unsigned i = 0; i < 1000; i++)
            piece_write(&list, &piece);
        piece = (struct piece){PIECE_LIST, 1000 * piece.size, chunk_id(buffer_bytes(&list))};
        assert_ok(packer_add(packer, BIN_TREE, &piece.id, buffer_bytes(&list)));
    }
    assert_ok(packer_flush(packer));
    assert_ok(draft_flush(draft));
    assert_status(listing_find(library, &piece, LITERAL("name"), &list, &node), ST_MALFORMED);
    assert_explained("more than");
    packer_free(packer);
    pool_free(pool);
    library_free(library);
    draft_close(draft);
    buffer_free(&list);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_host_forgets_emptied_swaths_and_the_owner_follows),
        cmocka_unit_test(a_long_survey_of_the_past_comes_in_pages),
        cmocka_unit_test(an_inventory_has_only_so_many_swaths),
        cmocka_unit_test(a_stores_answer_nests_only_so_deep),
        world_test(a_folder_that_is_searched_has_only_so_many_chunks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
