/* Invariant 1, checked at its source: what a good partner has acknowledged or listed must outlast
 * its crashes. The owner takes either for proof, and deletes other copies on the strength of it. */
#include "tests/sim/sim.h"

#include "base/file.h"
#include "store/shelf/locker.h"
#include "store/shelf/root_rack.h"

/* A block that rotted before the faults ended stays if no snapshot needs it, until a prune. */
static void note_damage(struct peer *peer, struct bytes swaths)
{
    struct inventory damaged = {0};
    struct block_address address;

    assert_ok(inventory_apply(&damaged, swaths));
    for (uint64_t at = 0; inventory_next(&damaged, &at, &address);)
        inventory_add(&peer->disowned_blocks, &address);
    inventory_free(&damaged);
}

static void note_survey(struct peer *peer, struct bytes body)
{
    struct survey survey;

    assert_ok(survey_decode(body, &survey));
    if (survey.afresh)
        inventory_free(&peer->vouched_blocks);
    assert_ok(inventory_apply(&peer->vouched_blocks, survey.swaths));
    note_damage(peer, survey.damaged);
    peer->vouched_roots.count = 0;
    for (size_t i = 0; i < survey.root_count; i++)
        if (survey.roots[i].newest)
            root_set_add(&peer->vouched_roots, &survey.roots[i].id);
}

static void note_deletion(struct peer *peer, struct bytes swaths)
{
    struct inventory doomed = {0};
    struct block_address address;

    assert_ok(inventory_apply(&doomed, swaths));
    for (uint64_t at = 0; inventory_next(&doomed, &at, &address);)
        inventory_remove(&peer->vouched_blocks, &address);
    inventory_free(&doomed);
}

void vouched_note(struct peer *peer, const struct call *call)
{
    const struct request *request = &call->request;

    if (request->op == OP_DELETE)
        note_deletion(peer, shared_bytes(request->bulk));
    if (call->reply.status != ST_OK || peer->computer.storage.stopped || peer->bad)
        return;
    if (request->op == OP_SURVEY)
        note_survey(peer, buffer_bytes(&call->reply.body));
    if (request->op == OP_PUT) {
        inventory_add(&peer->vouched_blocks, &request->address);
        inventory_remove(&peer->disowned_blocks, &request->address);
    }
    if (request->op == OP_PUT_ROOT)
        peer->vouched_roots = (struct root_set){1, {root_id_of(shared_bytes(request->bulk))}};
}

void vouched_forget(struct peer *peer)
{
    inventory_free(&peer->vouched_blocks);
    inventory_free(&peer->disowned_blocks);
    peer->vouched_roots.count = 0;
}

static void demand(struct peer *peer, const char *what, enum status st, struct shared **loaded)
{
    if (st != ST_OK)
        sim_fail(peer->computer.sim, "%s has lost a %s that it vouched for: %s",
                 computer_name(&peer->computer), what, status_text());
    shared_release(*loaded);
}

void vouched_check(struct peer *peer)
{
    struct copy copy = {0};
    struct shared *loaded;
    int dir = -1;

    if (peer->bad)
        return;
    assert_ok(folder_open(AT_FDCWD, peer->host->folder, &dir));

    struct locker *locker = locker_new(&peer->computer.sim->world->env, dir);

    for (uint64_t at = 0; inventory_next(&peer->vouched_blocks, &at, &copy.address);)
        if (!inventory_has(&peer->disowned_blocks, &copy.address))
            demand(peer, "block", locker_load(locker, &copy, &loaded), &loaded);
    for (size_t i = 0; i < peer->vouched_roots.count; i++)
        demand(peer, "root", root_rack_get(dir, &peer->vouched_roots.ids[i], &loaded), &loaded);
    locker_free(locker);
    file_close(&dir);
}
