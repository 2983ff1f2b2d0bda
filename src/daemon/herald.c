/* Port mapping, and noticing that our addresses have changed. */
#include "src/daemon/herald.h"

#include "base/memory.h"
#include "proto/portmap.h"
#include "src/daemon/self.h"

#define LOOK_INTERVAL_MS (3 * SECOND_MS)
#define RETRY_FIRST_MS (5 * SECOND_MS)
/* Also how soon a change of the router's public address is noticed. */
#define RENEW_INTERVAL_MS (10 * MINUTE_MS)

enum status herald_map_port(const struct home *home)
{
    struct mapping mapping;
    struct endpoint at;
    bool wanted = home->settings.portmap && route_split(home->settings.listen, &at);
    enum status st = ST_OK;

    if (home_mapping(home, &mapping) && (!wanted || mapping.port != at.port)) {
        portmap_close(mapping.port);
        st = home_set_mapping(home, NULL);
    }
    if (st != ST_OK || !wanted)
        return st;
    mapping = (struct mapping){
        .port = at.port, .expires_ms = env_wall_ms(home->env) + PORTMAP_LEASE_SECONDS * SECOND_MS};
    st = portmap_open(at.port, mapping.address);
    return st == ST_OK ? home_set_mapping(home, &mapping) : st;
}

/* Returns false if there is nothing to say, or nobody to say it to. */
static bool describe(const struct home *home, struct buffer *out)
{
    struct mapping mapping;
    struct card card;
    size_t peers = 0;

    for (size_t i = 0; i < home->roster.count; i++) {
        const struct member *member = &home->roster.members[i];

        peers += member->card.kind == PARTNER_PEER && member->standing <= STANDING_LEAVING &&
                 member->card.routes.count;
    }
    home_card(home, &card);
    buffer_printf(out, "%zu %d %s ", peers, (int)home->settings.portmap, home->settings.listen);
    strings_join(&card.routes, " ", out);

    bool matters =
        (peers && card.routes.count) || home->settings.portmap || home_mapping(home, &mapping);

    card_free(&card);
    return matters && !home->as_of_ms;
}

static void announce(struct herald *herald)
{
    struct strings command = {0};

    self_command(herald->program, herald->home->path, "partner announce --unattended", &command);
    herald->running = child_start(&command, CHILD_BACKGROUND, &herald->child) == ST_OK;
    if (!herald->running)
        env_note(herald->home->env, NOTE_WARNING, "%s", status_text());
    strings_free(&command);
}

void herald_tick(struct herald *herald, bool changed)
{
    int64_t now_ms = env_steady_ms(herald->home->env);
    struct buffer now = {0};

    if ((!changed && now_ms < herald->look_ms) || !child_has_ended(&herald->child))
        return;
    if (herald->running && herald->child.exit_status) {
        herald->retry_ms = MIN(MAX(2 * herald->retry_ms, RETRY_FIRST_MS), RENEW_INTERVAL_MS);
        herald->announce_ms = now_ms + herald->retry_ms;
    }
    herald->running = false;
    herald->look_ms = now_ms + LOOK_INTERVAL_MS;

    bool matters = describe(herald->home, &now),
         moved = !bytes_equal(buffer_bytes(&now), buffer_bytes(&herald->heralded));

    if (moved)
        herald->retry_ms = 0;
    if (matters && (moved || now_ms >= herald->announce_ms)) {
        herald->announce_ms = now_ms + RENEW_INTERVAL_MS;
        announce(herald);
    }
    buffer_free(&herald->heralded);
    herald->heralded = now;
}

void herald_end(struct herald *herald)
{
    child_end(&herald->child);
    buffer_free(&herald->heralded);
}
