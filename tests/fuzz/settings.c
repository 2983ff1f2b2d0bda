/* INI text: kith.conf with its jobs, a bucket's credentials, and any value that Kith writes. */
#include "tests/fuzz/fuzz.h"

#include "base/conf.h"
#include "src/daemon/job.h"
#include "src/daemon/job_edit.h"

#define JOB                                                                                \
    "[job nightly]\nat = 02:30\npath = /home\nexclude = *.tmp\nexclude-larger-than = 1G\n" \
    "exclude-if-present = .nobackup\ntag = a,b\nkeep-daily = 7\nkeep-within = 1y6m\n"      \
    "before = \"dump ; pack\"\npaused = true\nmax-repack-size = 2G\none-file-system = yes\n"

/* Changing one setting of a good file leaves a good file. */
static bool feed_settings(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct settings settings = {0}, changed = {0};
    struct buffer text = {0};

    (void)rig, (void)again;
    buffer_add_bytes(&text, input);
    buffer_set(&text, bytes_slice(input, 0, strlen(buffer_text(&text))));

    bool accepted = settings_parse(buffer_text(&text), &settings) == ST_OK &&
                    shape_check_settings(&settings) == ST_OK;

    if (accepted) {
        assert_ok(settings_set(&text, "node.name", "a #2"));
        assert_ok(settings_parse(buffer_text(&text), &changed));
        assert_string_equal(changed.name, "a #2");
        assert_string_equal(changed.listen, settings.listen);
        assert_int_equal(changed.grace_ms, settings.grace_ms);
    }
    settings_free(&settings);
    settings_free(&changed);
    buffer_free(&text);
    return accepted;
}

static void sow_settings(struct rig *rig, struct seeds *seeds)
{
    const struct setting_info *info;
    struct buffer text = {0};

    (void)rig;
    for (size_t i = 0; (info = setting_at(i)); i++) {
        assert_ok(settings_set(&text, info->key, info->fallback));
        seed(seeds, &text);
    }
    assert_ok(settings_set(&text, "node.address", "localhost:1, [::1]:2"));
    assert_ok(settings_set(&text, "notify.url", "http://localhost/hook"));
    assert_ok(settings_set(&text, "stripe.data", "4"));
    assert_ok(settings_set(&text, "stripe.quorum", "5"));
    buffer_add_text(&text, JOB);
    seed(seeds, &text);
}

static bool feed_jobs(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct buffer text = {0};
    struct jobs jobs = {0};

    (void)rig, (void)again;
    buffer_add_bytes(&text, input);

    bool accepted = jobs_parse(buffer_text(&text), &jobs) == ST_OK;

    /* A recovery relies on this: a job's commands are code. */
    if (accepted) {
        assert_ok(jobs_pause_all(&text));
        assert_ok(jobs_parse(buffer_text(&text), &jobs));
        for (size_t i = 0; i < jobs.count; i++)
            assert_true(jobs.items[i].paused);
    }
    jobs_free(&jobs);
    buffer_free(&text);
    return accepted;
}

static void sow_jobs(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, JOB);
    seed_text(seeds, "[job a]\nat=1:00\npath=/\npaused=no\n[JOB b]\nat: 2:00\nfiles-from=/list\n");
}

static enum status check_value(void *context, const struct conf_line *line)
{
    const char **value = context;

    assert_string_equal(line->value, *value);
    *value = NULL;
    return ST_OK;
}

static bool feed_value(struct rig *rig, struct bytes input, struct buffer *again)
{
    char *value = text_of(input);
    const char *awaited = value;
    struct buffer text = {0};

    (void)rig, (void)again;
    conf_set(&text, "section", "key", value);

    enum status st = conf_read(buffer_text(&text), "text", check_value, &awaited);

    assert_true(st == ST_OK ? awaited == NULL : text.size >= CONF_LINE_MAX);
    buffer_free(&text);
    free(value);
    return st == ST_OK;
}

static void sow_values(struct rig *rig, struct seeds *seeds)
{
    (void)rig;
    seed_text(seeds, "plain é");
    seed_text(seeds, " 'odd' ; \\x41\xff\n");
}

static bool feed_credentials(struct rig *rig, struct bytes input, struct buffer *again)
{
    char *path = home_file(rig->world->home, "keys");
    struct credentials credentials = {0};

    plant_file(rig, "keys", input);

    bool accepted = credentials_load(path, "region", &credentials) == ST_OK;

    if (accepted)
        credentials_format(&credentials, again);
    free(path);
    return accepted;
}

static void sow_credentials(struct rig *rig, struct seeds *seeds)
{
    struct buffer text = {0};

    (void)rig;
    credentials_format(&(struct credentials){"id", "secret", "token", "region"}, &text);
    seed(seeds, &text);
}

static const struct decoder decoders[] = {
    {"settings", feed_settings, sow_settings},
    {"jobs", feed_jobs, sow_jobs},
    {"value", feed_value, sow_values},
    {"credentials", feed_credentials, sow_credentials},
};

const struct target settings_target = {"settings", decoders, COUNT_OF(decoders), NULL, 0};
