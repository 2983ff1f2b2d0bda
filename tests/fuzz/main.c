/* libFuzzer's entry points. It passes over options that start with two dashes, so these are ours:
 *
 *     --list            prints the targets' names
 *     --target=NAME     picks one
 *     --sow=FOLDER      checks that target's seeds and writes them there, without fuzzing */
#include "tests/fuzz/fuzz.h"

#include "base/file.h"

#include <stdio.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct target *const targets[] = {
    &bucket_target, &catalog_target,  &codes_target,   &control_target, &host_target,
    &kit_target,    &messages_target, &partner_target, &records_target, &relay_target,
    &roots_target,  &settings_target, &text_target,    &trees_target,   &volume_target,
};

/* libFuzzer's callback takes no context. */
static struct {
    const struct target *target;
    struct rig rig;
    unsigned inputs;
} run;

struct seeds {
    int dir;
    uint8_t decoder;
    unsigned count;
};

static void rig_close(struct rig *rig)
{
    draft_close(rig->draft);
    stripes_free(&rig->stripes);
    if (rig->world)
        world_free(rig->world);
    *rig = (struct rig){0};
}

static void rig_renew(struct rig *rig)
{
    rig_close(rig);
    rig->world = world_new();
    world_add_host(rig->world, 64 * MIB, 1e9);
    if (run.target->prepare)
        run.target->prepare(rig);
}

static void clean_up(void)
{
    rig_close(&run.rig);
}

static void assert_round_trip(const struct decoder *decoder, struct bytes encoded)
{
    struct buffer again = {0};

    if (!decoder->feed(&run.rig, encoded, &again))
        fail_msg("%s refuses what the encoder made: %s", decoder->name, status_text());
    if (again.size && !bytes_equal(buffer_bytes(&again), encoded))
        fail_msg("%s changes what the encoder made", decoder->name);
    buffer_free(&again);
}

void seed(struct seeds *seeds, struct buffer *input)
{
    const struct decoder *decoder = &run.target->decoders[seeds->decoder];
    char *name = memory_printf("seed-%s-%u", decoder->name, seeds->count++);
    struct buffer file = {0};

    rig_renew(&run.rig);
    assert_round_trip(decoder, buffer_bytes(input));
    buffer_u8(&file, seeds->decoder);
    buffer_add_bytes(&file, buffer_bytes(input));
    assert_ok(
        file_replace(&run.rig.world->env, seeds->dir, name, buffer_bytes(&file), FILE_CACHED));
    buffer_free(&file);
    buffer_free(input);
    free(name);
}

void seed_bytes(struct seeds *seeds, struct bytes bytes)
{
    struct buffer input = {0};

    buffer_add_bytes(&input, bytes);
    seed(seeds, &input);
}

void seed_text(struct seeds *seeds, const char *text)
{
    seed_bytes(seeds, bytes_of_text(text));
}

static void sow(const char *folder)
{
    struct rig rig = {0};
    int dir = -1;

    assert_ok(folder_open(AT_FDCWD, folder, &dir));
    for (size_t i = 0; i < run.target->count; i++) {
        struct seeds seeds = {dir, (uint8_t)i, 0};

        rig_renew(&rig);
        run.target->decoders[i].sow(&rig, &seeds);
        assert_true(seeds.count > 0);
    }
    rig_close(&rig);
    file_close(&dir);
}

/* What follows `name`, or NULL if there is no such option. */
static const char *option(char **arguments, const char *name)
{
    for (; *arguments; arguments++)
        if (strncmp(*arguments, name, strlen(name)) == 0)
            return *arguments + strlen(name);
    return NULL;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *name = option(*argv, "--target="), *folder = option(*argv, "--sow=");

    (void)argc;
    setenv("CMOCKA_TEST_ABORT", "1", true);
    for (size_t i = 0; i < COUNT_OF(targets); i++) {
        if (option(*argv, "--list"))
            puts(targets[i]->name);
        if (name && strcmp(name, targets[i]->name) == 0)
            run.target = targets[i];
    }
    if (option(*argv, "--list"))
        exit(0);
    if (!run.target) {
        fputs("give --target=NAME, with one of the names that --list prints\n", stderr);
        exit(2);
    }
    atexit(clean_up);
    if (folder) {
        sow(folder);
        exit(0);
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    if (!run.rig.world || ++run.inputs == run.target->inputs_per_rig) {
        rig_renew(&run.rig);
        run.inputs = 0;
    }

    const struct decoder *decoder = &run.target->decoders[data[0] % run.target->count];
    struct buffer again = {0};

    if (decoder->feed(&run.rig, bytes_at(data + 1, size - 1), &again) && again.size)
        assert_round_trip(decoder, buffer_bytes(&again));
    buffer_free(&again);
    return 0;
}
