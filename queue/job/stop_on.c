#include "queue/job/stop_on.h"

enum {
    STATUS_TIMEOUT = 408,
    STATUS_GONE = 410,
    STATUS_TOO_MANY = 429
};

void stop_on_append(struct buffer *list, unsigned entry)
{
    buffer_append(list, (uint8_t[]){(uint8_t)entry, (uint8_t)(entry >> 8)}, 2);
}

bool stop_on_next(struct slice *rest, unsigned *entry)
{
    if (rest->size < 2) {
        return false;
    }
    *entry = (uint8_t)rest->data[0] | (unsigned)(uint8_t)rest->data[1] << 8;
    *rest = slice_from(*rest, 2);
    return *entry != 0;
}

bool stop_on_has(struct slice list, int status)
{
    if (list.size == 0) {
        return status == STATUS_GONE;
    }
    bool in_class = status != STATUS_TIMEOUT && status != STATUS_TOO_MANY;
    for (unsigned entry; status >= STOP_ON_LEAST && stop_on_next(&list, &entry);) {
        if ((int)entry == status || (in_class && (int)entry == status / 100)) {
            return true;
        }
    }
    return false;
}
