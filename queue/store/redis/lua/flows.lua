-- Jobs with a key or a priority. Their flows and the lineup work as in queue/store/embedded/index/flows.h.
-- A change to such a job only notes its flow and key. They are brought up to date at the end of the call.
do
    local CATCH_UP_US, SWEEP_STEPS, FORGET_STEPS, ALIKE_AT_ONCE = 20000, 200, 500, 1500
    local OFF, UNPARKED, PARKED, HELD = 'o', 'u', 'p', 'h'
    local NO_LANE, NO_LIMITS = '0000000000000000', { running = 0, gap = 0 }

    local function this_call()
        flows.call = flows.call or { keys = {}, flows = {}, changed_keys = {}, changed_flows = {}, due = {} }
        return flows.call
    end

    local function note_due(queue, time)
        local due = this_call().due
        due[queue] = math.min(time, due[queue] or math.huge)
    end

    -- They are stored as the version of the settings, and then the text that `flows.set_limits` takes.
    local function limits_of(queue)
        local state = queue_state(queue)
        if not state.key_limits then
            local running, gap, ordered, sharded = (state.limits or ''):match(' (%d+) (%d+) (%d) (%d)$')
            state.key_limits = running and { running = tonumber(running), gap = tonumber(gap), ordered = ordered == '1',
                sharded = sharded == '1' } or NO_LIMITS
        end
        return state.key_limits
    end

    local function key_of(queue, name)
        local prefix, keys = queue .. ' ' .. name .. '\0', this_call().keys
        keys[prefix] = keys[prefix]
            or { queue = queue, name = name, prefix = prefix, limits = name ~= '' and limits_of(queue) or NO_LIMITS }
        return keys[prefix]
    end

    local function flow_of(key, rank, lane)
        local name, known = key.prefix .. rank .. lane, this_call().flows
        known[name] = known[name] or { key = key, rank = rank, lane = lane, name = name }
        return known[name]
    end

    -- Gives the job's flow, its time and number in the order of its key, and where those start in its record.
    local function read_ranking(job)
        local at = HEADER_SIZE + #job.queue + 2
        local rank, kind, due, sequence, after = job.record:match('^(%d%d%d)(%d)(' .. ('%d'):rep(TIME_SIZE) .. ')(%d+)%z()', at)
        local name = after <= HEADER_SIZE + #job.queue + job.tags_size and job.record:match('^\1(%Z*)', after)
        return flow_of(key_of(job.queue, name or ''), rank, lane_name(job.route, tonumber(kind))), due, sequence, at
    end

    local function running_prefix(key)
        return 't\1' .. key.name .. '\0' .. queue_prefix(RUNNING, key.queue)
    end

    local function running_of(key)
        if not key.running then
            local call = this_call()
            call.orphans = call.orphans or orphans()
            key.running = count(running_prefix(key))
            for _, orphan in ipairs(call.orphans) do
                key.running = key.running + (orphan.queue == key.queue and orphan.key == key.name and 1 or 0)
            end
        end
        return key.running
    end

    local function is_full(key)
        return key.limits.running > 0 and running_of(key) >= key.limits.running
    end

    local function first_job(key)
        if key.first == nil then
            local entry = first_from('k' .. key.prefix, 'k' .. key.prefix)
            key.first = entry and load(entry:sub(#key.prefix + 2 + TIME_SIZE + SEQUENCE_SIZE)) or false
        end
        return key.first
    end

    -- A key's last start is kept, in microseconds, for as long as its rate needs it.
    local function save_last_start(key, time)
        local forget_at = digits(math.floor((time + key.limits.gap) / 1000) + 1)
        if key.forget_at then
            redis.call('ZREM', INDEX, 'i' .. key.forget_at .. key.prefix)
        end
        redis.call('ZADD', INDEX, 0, 'i' .. forget_at .. key.prefix)
        redis.call('HSET', META, 'started ' .. key.prefix, string.format('%d %s', time, forget_at))
        key.last_start, key.forget_at = time, forget_at
    end

    -- A start that lies ahead was noted before the clock stepped back, and counts as made just now.
    local function last_start(key)
        if not key.last_start then
            local time, forget_at = (redis.call('HGET', META, 'started ' .. key.prefix) or ''):match('(%d+) (%d+)')
            key.last_start, key.forget_at = tonumber(time) or 0, forget_at
            if key.last_start > (now() + 1000) * 1000 then
                save_last_start(key, now() * 1000)
            end
        end
        return key.last_start
    end

    local function next_start(key, after)
        local gap = key.limits.gap
        return gap > 0 and math.floor(((after or last_start(key)) + gap) / 1000) or 0
    end

    -- What counts as the time of a start that is made now. Passes take time, in which the rate must not be lost.
    local function start_after(key, last)
        local turn = last + key.limits.gap
        return not key.limits.sharded and now() * 1000 - turn <= CATCH_UP_US and turn or math.max(turn, now() * 1000)
    end

    local function lineup_prefix(queue, lane)
        return 'l' .. queue .. ' ' .. lane
    end

    local function lineup_entry(flow)
        local key, middle = flow.key, flow.rank .. digits(flow.turn)
        return flow.place == HELD and 'h' .. key.prefix .. middle .. flow.lane
            or lineup_prefix(key.queue, flow.place == PARKED and flow.lane or NO_LANE) .. middle .. key.name .. '\0' .. flow.lane
    end

    local function locate(flow)
        if not flow.place then
            local stored = redis.call('HGET', META, 'flow ' .. flow.name) or OFF .. '0'
            flow.place, flow.turn = stored:sub(1, 1), tonumber(stored:sub(2))
        end
        return flow
    end

    local function move(flow, place, turn)
        if locate(flow).place == place and flow.turn == turn then
            return
        elseif flow.place ~= OFF then
            redis.call('ZREM', INDEX, lineup_entry(flow))
        end
        flow.place, flow.turn = place, turn
        if place == OFF then
            redis.call('HDEL', META, 'flow ' .. flow.name)
            return
        end
        redis.call('ZADD', INDEX, 0, lineup_entry(flow))
        redis.call('HSET', META, 'flow ' .. flow.name, place .. digits(turn))
        if place == UNPARKED then
            note_due(flow.key.queue, turn)
        end
    end

    -- The time of the job that the flow would give next. Of an ordered key, only the first job can be given.
    local function next_time(flow)
        if flow.key.limits.ordered then
            local first = not is_full(flow.key) and first_job(flow.key)
            return first and read_ranking(first) == flow and first.run_at
        end
        local entry = first_from('g' .. flow.name, 'g' .. flow.name)
        return entry and time_in(entry, 'g' .. flow.name)
    end

    -- Under limits, a flow that is due gets the given turn, or else keeps the one that it has.
    local function place(flow, turn, parks)
        local key, time = flow.key, next_time(flow)
        if not time then
            return move(flow, OFF, 0)
        end
        time = math.max(time, next_start(key))
        if time > now() then
            return move(flow, UNPARKED, time)
        end
        locate(flow)
        if key.limits ~= NO_LIMITS then
            time = turn or flow.place ~= OFF and flow.turn <= now() and flow.turn or time
        end
        move(flow, is_full(key) and HELD or (parks or flow.place == PARKED) and PARKED or UNPARKED, time)
    end

    -- If the key has room, sees to it that one of its flows is in line. The held ones follow one by one.
    local function update_key(key, turn)
        if is_full(key) then
            return
        elseif key.limits.ordered then
            local flow = first_job(key) and locate((read_ranking(key.first)))
            return flow and place(flow, flow.place == OFF and turn)
        end
        local prefix = 'h' .. key.prefix
        local entry = key.limits.running > 0 and first_from(prefix, prefix)
        while entry do
            local flow = flow_of(key, entry:sub(#prefix + 1, #prefix + 3), entry:sub(-#NO_LANE))
            place(flow, now())
            entry = (flow.place == OFF or flow.turn > now() and next_start(key) <= now()) and first_from(prefix, prefix)
        end
    end

    local function note_change(thing, list)
        list[#list + 1], thing.changed = not thing.changed and thing or nil, true
    end

    local function touch(flow)
        note_change(flow, this_call().changed_flows)
        note_change(flow.key, this_call().changed_keys)
        flow.key.first = nil
    end

    local function note_running(key, change)
        key.running, key.turn = key.running and key.running + change, now()
        note_change(key, this_call().changed_keys)
    end

    -- The other shards must hear of this. The entry stays until a claim has told them.
    local function note_freed(key, revision)
        if key.limits.sharded and key.limits.running > 0 then
            redis.call('ZADD', INDEX, 0, 'z' .. key.prefix .. digits(revision))
            note_due(key.queue, 0)
        end
    end

    local function each_flow_entry(job, visit)
        local flow, due, sequence = read_ranking(job)
        visit('g' .. flow.name .. digits(job.run_at) .. sequence .. job.id)
        if flow.key.name ~= '' then
            visit('k' .. flow.key.prefix .. due .. sequence .. job.id)
        end
        touch(flow)
    end

    function flows.link(job)
        local state = queue_state(job.queue)
        if job.state == SCHEDULED then
            each_flow_entry(job, add_entry)
            state.ranked = state.ranked or redis.call('HSET', META, 'ranked ' .. job.queue, 1)
        elseif job.state == RUNNING then
            note_running(read_ranking(job).key, 1)
        end
    end

    function flows.unlink(job)
        if job.state == SCHEDULED then
            each_flow_entry(job, remove_entry)
        elseif job.state == RUNNING then
            local key = read_ranking(job).key
            note_running(key, -1)
            note_freed(key, job.revision)
        end
    end

    function flows.key_name(job)
        return job.ranked and read_ranking(job).key.name or ''
    end

    function flows.end_orphan(orphan)
        local key = key_of(orphan.queue, orphan.key)
        this_call().orphans, key.running = nil, nil
        note_running(key, 0)
        note_freed(key, orphan.deadline)
    end

    -- Numbers a new job. The numbers follow the clock too, so that jobs from an import and new ones keep their order.
    function flows.number(job)
        local _, _, sequence, at = read_ranking(job)
        if tonumber(sequence) == 0 then
            local last = tonumber(redis.call('HGET', META, 'sequence')) or 0
            sequence, at = string.format('%016d', math.max(last + 1, now() * 1000)), at + 4 + TIME_SIZE
            redis.call('HSET', META, 'sequence', sequence)
            job.record = job.record:sub(1, at - 1) .. sequence .. job.record:sub(at + SEQUENCE_SIZE)
        end
    end

    -- Whether its key lets the job start now. If so, that start is counted.
    function flows.start(job)
        local flow = read_ranking(job)
        local key = flow.key
        local may = not is_full(key) and next_start(key) <= now() and (not key.limits.ordered or (first_job(key) or {}).id == job.id)
        if may and key.limits.gap > 0 then
            save_last_start(key, start_after(key, key.last_start))
        end
        flow.next_turn = may and now() or flow.next_turn
        touch(flow)
        return may
    end

    local function change_flow(job, kind)
        local at = HEADER_SIZE + #job.queue + 5
        local from, _, sequence = read_ranking(job)
        job.record = job.record:sub(1, at - 1) .. kind .. job.record:sub(at + 1)
        local to, place_in_flow = read_ranking(job), digits(job.run_at) .. sequence .. job.id
        gather(new_records, job.id, job.record)
        remove_entry('g' .. from.name .. place_in_flow)
        add_entry('g' .. to.name .. place_in_flow)
        return to
    end

    function flows.park(job, kind)
        local from = locate((read_ranking(job)))
        local to = kind > tonumber(from.lane:sub(-1)) and locate(change_flow(job, kind)) or from
        if to == from or to.place == OFF then
            to.parks, to.next_turn = true, to ~= from and from.place ~= OFF and from.turn or to.next_turn
        end
        if to ~= from then -- Sorting a key's backlog into lanes must not keep the other keys waiting.
            from.next_turn, from.last_parked, from.parked_kind = now(), not from.key.limits.ordered and job, kind
        end
        touch(to)
        touch(from)
        note_due(job.queue, now()) -- The job has used up one of its key's offers.
    end

    -- The next jobs follow the last one that was parked, for as long as the worker could not tell them from it.
    local function park_alike(flow, call)
        local prefix, size, last = 'g' .. flow.name, 4, flow.last_parked
        while size <= ALIKE_AT_ONCE - (call.alike or 0) do
            local ids = redis.call('ZRANGEBYLEX', INDEX, '[' .. prefix, '(' .. prefix .. digits(now() + 1), 'LIMIT', 0, size)
            for i, entry in ipairs(ids) do
                ids[i] = entry:sub(#prefix + TIME_SIZE + SEQUENCE_SIZE + 1)
            end
            size = #ids == size and 4 * size or math.huge
            for i, record in ipairs(records_of(ids)) do
                local job = decode(ids[i], record)
                if job.route ~= last.route or (job.attempts > 0) ~= (last.attempts > 0) then
                    size = math.huge
                    break
                end
                change_flow(job, flow.parked_kind)
                call.alike = (call.alike or 0) + 1
            end
            write_gathered()
        end
    end

    -- Adds the queues in which a claim may now find more to the reply, where op.c looks for them.
    function flows.finish(reply)
        local call, due = flows.call, { { ok = 'due' } }
        for _, flow in ipairs(call.changed_flows) do
            if flow.last_parked then
                park_alike(flow, call)
            end
            place(flow, flow.next_turn, flow.parks)
        end
        for _, key in ipairs(call.changed_keys) do
            update_key(key, key.turn)
        end
        for queue, time in pairs(call.due) do
            due[#due + 1] = queue
            due[#due + 1] = time
        end
        reply[#reply + 1] = due[2] and due or nil
    end

    -- The job of its key that runs, or else the first. '' if that is this one.
    function flows.job_ahead(job)
        local key = read_ranking(job).key
        local running = key.name ~= '' and first_from(running_prefix(key), running_prefix(key))
        local id = running and running:sub(#running_prefix(key) + TIME_SIZE + 1) or (first_job(key) or job).id
        return id ~= job.id and id or ''
    end

    -- A shard learns the limits from the claims, which no job can start without. New ones take a sweep
    -- over the queue's flows, as does a step back of the clock. Says whether that goes on.
    function flows.set_limits(queue, version, text, after_step)
        local state, prefix = queue_state(queue), 'g' .. queue .. ' '
        local known_version, known = (state.limits or '0 '):match('(%d+) (.*)')
        -- A node that has missed the queue's deletion has a higher version than the queue that is there now.
        if text ~= known and state.version and (version == state.version or version >= math.max(known_version, state.version)) then
            state.limits, state.key_limits, state.sweep = string.format('%d %s', version, text), nil, ''
            redis.call('HSET', META, 'limits ' .. queue, state.limits)
            if limits_of(queue).running == 0 then
                redis.call('ZREMRANGEBYLEX', INDEX, '[z' .. queue .. ' ', '(z' .. queue .. '!')
            end
        end
        state.sweep = after_step and '' or state.sweep
        for _ = 1, state.sweep and SWEEP_STEPS or 0 do
            local entry = first_from(prefix .. state.sweep, prefix)
            if not entry then
                state.sweep = false
                redis.call('HDEL', META, 'sweep ' .. queue)
                break
            end
            local name, rank, lane = entry:match('^(%Z*)%z(...)(' .. ('.'):rep(#NO_LANE) .. ')', #prefix + 1)
            place(flow_of(key_of(queue, name), rank, lane))
            state.sweep = name .. '\0' .. rank .. lane .. '\255'
        end
        return state.sweep and redis.call('HSET', META, 'sweep ' .. queue, state.sweep)
    end

    -- Whether claims must look at the queue's flows, or at least for keys that have been freed.
    function flows.matter(queue)
        local state, prefix = queue_state(queue), 'g' .. queue .. ' '
        if state.ranked and not first_from(prefix, prefix) then
            state.ranked = false
            redis.call('HDEL', META, 'ranked ' .. queue)
        end
        return state.ranked or limits_of(queue).sharded
    end

    function flows.first_lane(queue, after)
        local entry = first_from(lineup_prefix(queue, after), lineup_prefix(queue, ''))
        return entry and entry:sub(#queue + 3, #queue + 2 + #NO_LANE)
    end

    local function lined_up(queue, lane, entry)
        local rank, turn, name, own = entry:match('^(...)(' .. ('%d'):rep(TIME_SIZE) .. ')(%Z*)%z(.*)', #lineup_prefix(queue, lane) + 1)
        local flow = flow_of(key_of(queue, name), rank, own)
        if not flow.place then
            flow.place, flow.turn = lane == NO_LANE and UNPARKED or PARKED, tonumber(turn)
        end
        return { flow = flow, rank = tonumber(rank), turn = tonumber(turn), kind = lane:sub(-1), place = flow.place }
    end

    -- Appends so many of a lane's flows that are due, highest priority first, and marks the last if there may
    -- be more. Gives when the first of the others is due.
    function flows.list_due(queue, lane, most, offers)
        local prefix, from, soonest = lineup_prefix(queue, lane), '', math.huge
        while from do
            local entries = redis.call('ZRANGEBYLEX', INDEX, '[' .. prefix .. from, '(' .. prefix .. '\255', 'LIMIT', 0, most)
            from = nil
            for _, entry in ipairs(entries) do
                local turn = tonumber(entry:sub(#prefix + 4, #prefix + 3 + TIME_SIZE))
                if turn > now() then
                    soonest, from = math.min(soonest, turn), entry:sub(#prefix + 1, #prefix + 3) .. '\255'
                    break
                end
                most, offers[#offers + 1] = most - 1, lined_up(queue, lane, entry)
                offers[#offers].ends_list = most == 0
            end
        end
        return soonest
    end

    function flows.last_in(queue, lane)
        local prefix = lineup_prefix(queue, lane)
        local entry = redis.call('ZREVRANGEBYLEX', INDEX, '(' .. prefix .. '\255', '[' .. prefix, 'LIMIT', 0, 1)[1]
        return entry and lined_up(queue, lane, entry)
    end

    -- Whether the key could start one more job than it has offered in this call. If so, that one is counted.
    local function may_offer(key)
        local limits, offered = key.limits, key.offered or 0
        if limits.running > 0 and running_of(key) + offered >= limits.running or next_start(key, key.last_offer) > now() then
            return false
        end
        key.offered, key.last_offer = offered + 1, limits.gap > 0 and start_after(key, key.last_offer or key.last_start) or nil
        return true
    end

    -- Gives the offer's job, and the offer that follows it from the same flow. Without a job, the second
    -- says whether the flow is still due, and only waits for what becomes of its key's other offers.
    -- With `spares`, a flow offers more than its key allows. Those are for the case that the others are parked.
    function flows.offer(offer, newest, spares)
        local flow, key = offer.flow, offer.flow.key
        if not offer.jobs then
            place(flow)
            if flow.place ~= offer.place or flow.turn > now() then
                note_change(key, this_call().changed_keys)
                return nil, false
            end
        end
        offer.spare = not may_offer(key)
        if offer.spare and not (spares and offer.jobs) then
            return nil, not offer.jobs
        elseif key.limits.ordered then
            return key.first.id
        end
        local due = '(' .. digits(now() + 1)
        local jobs = offer.jobs or new_source('g' .. flow.name, newest and due or '[', newest and '[' or due)
        if not offer.jobs then
            jobs.chunk = 2
            advance(jobs, newest)
        end
        local id = jobs.id:sub(SEQUENCE_SIZE + 1)
        return id, advance(jobs, newest) and { flow = flow, jobs = jobs, rank = offer.rank, kind = offer.kind,
            turn = key.limits ~= NO_LIMITS and now() or math.max(jobs.time, offer.turn) }
    end

    function flows.list_freed(queue, most)
        local prefix = 'z' .. queue .. ' '
        local entries = limits_of(queue).sharded
            and redis.call('ZRANGEBYLEX', INDEX, '[' .. prefix, '(' .. prefix .. '\255', 'LIMIT', 0, most) or {}
        for i, entry in ipairs(entries) do
            entries[i] = entry:sub(#prefix + 1)
        end
        return entries
    end

    -- Says whether there are more.
    function flows.forget_starts()
        local entries = redis.call('ZRANGEBYLEX', INDEX, '[i', '(i' .. digits(now()), 'LIMIT', 0, FORGET_STEPS)
        for _, entry in ipairs(entries) do
            redis.call('HDEL', META, 'started ' .. entry:sub(TIME_SIZE + 2))
            redis.call('ZREM', INDEX, entry)
        end
        return #entries == FORGET_STEPS
    end

    -- For a cluster: see key_use.c. Takes the queue, how many keys to count, those, and then keys that
    -- have been freed in any shard. Gives the running jobs and the last start of each of the former.
    define('key_use', 'allow-oom', function(args)
        local reply, counted = {}, tonumber(args[3])
        for i = 4, #args do
            local key = key_of(args[2], args[i])
            if i - 3 > counted then
                note_running(key, 0)
            else
                reply[2 * i - 7], reply[2 * i - 6] = running_of(key), key.limits.gap > 0 and last_start(key) or 0
            end
        end
        return reply
    end)

    -- Takes the queue, the end of the caller's turn, and then pairs: the id of a job whose key is full over all
    -- shards and 0, or one whose key must keep to its rate and the last start, or an entry for a freed key and -1.
    define('hold_keys', 'allow-oom', function(args)
        for i = 4, now() <= tonumber(args[3]) and #args or 0, 2 do
            local start = tonumber(args[i + 1])
            local job = start >= 0 and load(args[i])
            local flow = job and job.ranked and job.state == SCHEDULED and job.queue == args[2] and locate((read_ranking(job)))
            if start < 0 then
                redis.call('ZREM', INDEX, 'z' .. args[2] .. ' ' .. args[i])
            elseif flow and start > 0 then
                save_last_start(flow.key, math.max(start, last_start(flow.key)))
                place(flow)
            elseif flow and flow.key.limits.running > 0 then
                move(flow, HELD, flow.turn)
            end
        end
        return {}
    end)
end
