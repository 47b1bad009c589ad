-- What a node asks each shard every second. queue/store/redis/poll.c reads the answer.

-- Gives the number of the shard's last change to a queue, whether all since the known one are still
-- kept, and for each of those the queue's name, version (-1 if it is gone) and settings.
local function changes_since(known)
    local entries = redis.call('ZRANGEBYLEX', INDEX, '[' .. change_prefix(math.max(known, 0)), '(w')
    local whole = known == 0 and #entries < CHANGES_KEPT or entries[1] and change_number(entries[1]) == known
    local changes, seen = {}, {}
    for i = known == 0 and 1 or 2, whole and #entries or 0 do
        local name = entries[i]:sub(#change_prefix(0) + 1)
        if not seen[name] then
            local fields = redis.call('HMGET', META, 'version ' .. name, 'settings ' .. name)
            changes[#changes + 1], seen[name] = { name, tonumber(fields[1]) or -1, fields[2] or '' }, true
        end
    end
    return entries[1] and change_number(entries[#entries]) or 0, whole and 1 or 0, changes
end

-- Gives a cursor, and the name and time of each queue that may have a job due by then, and whether it
-- has ranked jobs. An entry is corrected once its time has come.
local function due_by(latest, cursor)
    local entries = redis.call('ZRANGEBYLEX', INDEX, '(u' .. cursor, '(u' .. digits(latest), 'LIMIT', 0, CALL_SEARCHES)
    local due = {}
    for _, entry in ipairs(entries) do
        local time, name = time_in(entry, 'u'), entry:sub(TIME_SIZE + 2)
        if time <= now() then
            local prefix = queue_prefix(SCHEDULED, name)
            local first = first_from(prefix, prefix)
            time = first and time_in(first, prefix)
            if not time or time > now() then
                set_due(name, time)
            end
        end
        if time and time < latest then
            due[#due + 1] = name
            due[#due + 1] = time
            due[#due + 1] = redis.call('HEXISTS', META, 'ranked ' .. name)
        end
    end
    return #entries == CALL_SEARCHES and entries[#entries]:sub(2) or '', due
end

-- Takes the last change that the caller knows (-1 for none), how far to look ahead, and a cursor.
define('poll', 'allow-oom', function(args)
    local last, whole, changes = changes_since(tonumber(args[2]))
    return { now(), last, whole, changes, due_by(now() + args[3], args[4]) }
end)
