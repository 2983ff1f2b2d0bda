/* Standard input, or a command's output, as the one file of a snapshot. */
#include "src/snapshot/harvest.h"

#include "base/child.h"
#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/assembly.h"
#include "src/snapshot/cutter.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static enum status report_progress(void *context, uint64_t bytes)
{
    struct harvest *harvest = context;

    harvest->totals.bytes += bytes;
    harvest->observer->progress(harvest->observer->context,
                                &(struct progress){.bytes = harvest->totals.bytes});
    return draft_poll(harvest->draft);
}

static enum status read_all(struct harvest *harvest, struct packer *packer, struct piece *out)
{
    const struct env *env = disk_env(harvest->disk);
    const struct strings *command = &harvest->options->command;
    struct cutter *cutter =
        cutter_new(harvest->disk, packer, harvest->pool, report_progress, harvest);
    struct child child = {.output = STDIN_FILENO};
    struct cut cut = {0};
    enum status st = command->count
                         ? child_start(command, CHILD_PIPE_OUTPUT | CHILD_WITH_OFFSPRING, &child)
                         : ST_OK;

    if (st == ST_OK)
        st = cutter_take_stream(cutter, child.output, &cut);
    if (st == ST_OK && (errno = cut.error) != 0)
        st = fail_errno("cannot read the stream");
    if (st == ST_OK && command->count && (st = child_wait(env, &child)) == ST_IO)
        status_prefix("nothing was committed");
    if (st == ST_OK) /* A signal may have ended whatever feeds us, too. */
        st = env_check_stop(env);
    child_end(&child);
    cutter_free(cutter);
    *out = cut.content;
    return st;
}

static enum status assemble(struct harvest *harvest, struct assembly *assembly,
                            const struct piece *content)
{
    struct moment now = {env_wall_ms(disk_env(harvest->disk)) / SECOND_MS, 0};
    struct node node = {.name = bytes_of_text("root"),
                        .uid = geteuid(),
                        .gid = getegid(),
                        .modified = now,
                        .changed = now};
    struct buffer encoded = {0};
    enum status st = ST_OK;

    for (const char *rest = harvest->options->sources.items[0].path;; rest += node.name.size) {
        node.type = *rest ? NODE_FOLDER : NODE_FILE;
        node.mode = *rest ? 0755 : 0600;
        node.flags = *rest ? 0 : NODE_UNSURE;
        node.content = *content;
        encoded.size = 0;
        node_write(&encoded, &node);
        if (!*rest++)
            break;
        assembly_enter(assembly, buffer_bytes(&encoded));
        assembly_mark(assembly, NODE_UNLISTED);
        node.name = bytes_at(rest, strcspn(rest, "/"));
    }
    st = assembly_add(assembly, buffer_bytes(&encoded));
    while (st == ST_OK && assembly->depth)
        st = assembly_leave(assembly);
    buffer_free(&encoded);
    return st;
}

enum status harvest_stream(struct harvest *harvest)
{
    struct assembly assembly = {.packer = packer_new(harvest->disk, harvest->draft, harvest->pool)};
    struct piece content;
    enum status st = read_all(harvest, assembly.packer, &content);

    if (st == ST_OK)
        st = assemble(harvest, &assembly, &content);
    if (st == ST_OK)
        st = packer_flush(assembly.packer);
    harvest->tree = assembly.tree;
    harvest->totals.files = harvest->totals.files_new = 1;
    harvest->totals.bytes_read = content.size;
    harvest->tallies = memory_copy(&(struct tally){1, content.size}, sizeof *harvest->tallies);
    packer_free(assembly.packer);
    assembly_free(&assembly);
    return st;
}
