/* What a bucket's store answers, its URL, and the names and headings of stored files. */
#include "tests/fuzz/fuzz.h"

#include "store/partner/s3_place.h"
#include "store/partner/s3_xml.h"
#include "store/shelf/fence.h"
#include "store/shelf/stored.h"

static bool feed_error(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct s3_error error;

    (void)rig, (void)again;
    return s3_error_parse(input, &error);
}

static void sow_error(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu</Region></Error>");
}

static bool feed_page(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct s3_page page = {0};
    bool accepted = s3_page_parse(input, &page) == ST_OK;

    (void)rig, (void)again;
    for (size_t i = 0; i < page.count; i++)
        assert_non_null(page.objects[i].key);
    s3_page_free(&page);
    return accepted;
}

static void sow_pages(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, " <?xml version=\"1.0\"?><ListBucketResult><IsTruncated>true</IsTruncated>"
                     "<NextContinuationToken>a&amp;b</NextContinuationToken>"
                     "<Contents><Key>k</Key><Size>12</Size></Contents></ListBucketResult>");
    seed_text(seeds, "<s:ListBucketResult><IsTruncated>false</IsTruncated></s:ListBucketResult>");
}

static bool feed_url(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct s3_place place;
    char *url = text_of(input);
    bool accepted = s3_place_parse(url, &place) == ST_OK;

    (void)rig;
    if (accepted) {
        assert_true(text_is_printable(place.host));
        buffer_add_text(again, place.url);
    }
    free(url);
    return accepted;
}

static void sow_urls(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, "http://127.0.0.1:8080/bucket/some/prefix");
    seed_text(seeds, "http://[::1]:8080/bucket");
    seed_text(seeds, "https://bucket.s3.example.org");
}

static void add_last_part(struct buffer *out, struct stored_path path)
{
    buffer_add_text(out, strrchr(path.text, '/') + 1);
}

static void add_fence(struct buffer *out, const struct version *version)
{
    buffer_add_text(out,
                    fence_path(&(struct tenant){"tenant"}, version).text + sizeof FENCES_FOLDER);
}

static bool feed_name(struct rig *rig, struct bytes input, struct buffer *again)
{
    char *name = text_of(input);
    struct root_file root;
    struct version version;
    struct copy copy;

    (void)rig;
    if (stored_block_parse(name, &copy))
        add_last_part(again, stored_block_path(&copy));
    else if (stored_root_parse(name, &root))
        add_last_part(again, stored_root_path(&root));
    else if (fence_parse(name, &(struct tenant){"tenant"}, &version))
        add_fence(again, &version);
    free(name);
    return again->size > 0;
}

static void sow_names(struct rig *rig, struct seeds *seeds)
{
    struct buffer name = {0};

    (void)rig;
    for (int64_t gone_ms = 0; gone_ms <= 2000; gone_ms += 2000) {
        add_last_part(&name, stored_block_path(&(struct copy){sample_address(1), gone_ms}));
        seed(seeds, &name);
        add_last_part(&name, stored_root_path(&(struct root_file){{"root"}, 1000, gone_ms}));
        seed(seeds, &name);
    }
    add_fence(&name, &(struct version){"version"});
    seed(seeds, &name);
}

static void wrap(struct bytes block, struct buffer *out)
{
    struct block_address address = sample_address(1);

    stored_heading_write(out, &address, block.size, block_checksum(&address, block));
    buffer_add_bytes(out, block);
}

static bool feed_block_file(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct block_address address = sample_address(1);
    struct bytes block;

    (void)rig;
    if (!stored_block_unwrap(&address, input, &block))
        return false;
    wrap(block, again);
    return true;
}

static void sow_block_file(struct rig *rig, struct seeds *seeds)
{
    struct buffer file = {0};

    (void)rig;
    wrap(LITERAL("block"), &file);
    seed(seeds, &file);
}

static const struct decoder decoders[] = {
    {"error", feed_error, sow_error},
    {"page", feed_page, sow_pages},
    {"url", feed_url, sow_urls},
    {"name", feed_name, sow_names},
    {"block-file", feed_block_file, sow_block_file},
};

const struct target bucket_target = {"bucket", decoders, COUNT_OF(decoders), NULL, 0};
