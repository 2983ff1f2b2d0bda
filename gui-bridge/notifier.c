/* Many desktops read a notification's body as markup, so only our own fixed words go into one. */
#include "gui-bridge/notifier.h"

#include "gui-bridge/advice.h"
#include "gui-bridge/identity.h"
#include "gui-bridge/words.h"

struct notifier {
    GApplication *application;
    json_t *told; /* Its keys are those of the notices. */
};

struct notifier *notifier_new(GApplication *application)
{
    struct notifier *notifier = g_new0(struct notifier, 1);

    notifier->application = application;
    notifier->told = json_object();
    return notifier;
}

void notifier_free(struct notifier *notifier)
{
    if (notifier)
        json_decref(notifier->told);
    g_free(notifier);
}

static void tell(const struct notifier *notifier, const json_t *notice)
{
    const struct advice *advice = advice_for_notice(notice);
    g_autoptr(GNotification) notification = g_notification_new(_(advice->title));
    g_autoptr(GIcon) icon = g_themed_icon_new(APPLICATION_ID);

    g_notification_set_body(notification, _(advice->body));
    g_notification_set_icon(notification, icon);
    g_notification_set_default_action(notification, "app.show::overview");
    if (advice->action && !advice_takes_subject(advice)) /* A notification does not show which. */
        g_notification_add_button(notification, _(advice->button), advice->action);
    g_application_send_notification(notifier->application, field_text(notice, "key"), notification);
}

void notifier_update(struct notifier *notifier, const json_t *state, bool is_quiet)
{
    const json_t *notices = json_object_get(state, "notices");

    if (!notices) /* A daemon that restarts has not mended anything. */
        return;

    json_t *current = json_object();

    for (size_t i = 0; i < json_array_size(notices); i++) {
        const json_t *notice = json_array_get(notices, i);
        const char *key = field_text(notice, "key");

        if (!is_quiet && !json_object_get(notifier->told, key))
            tell(notifier, notice);
        json_object_set_new(current, key, json_true());
    }
    for (void *at = json_object_iter(notifier->told); at;
         at = json_object_iter_next(notifier->told, at))
        if (!json_object_get(current, json_object_iter_key(at)))
            g_application_withdraw_notification(notifier->application, json_object_iter_key(at));
    json_decref(notifier->told);
    notifier->told = current;
}
