#!/usr/bin/env escript
%% Erlang's asn1 as a judge of aligned PER.
%%
%%   escript judge.escript CACHE QUESTIONS MODULE.asn...
%%
%% For each line "Type hex" of QUESTIONS it prints the value encoded again, then the value's
%% leaves in order; or "undefined" if there is no such type; or "failed" and a reason.
-mode(compile).

main([Cache, Questions | Modules]) ->
    Codec = load(filename:absname(Cache), [filename:absname(Module) || Module <- Modules]),
    {ok, Text} = file:read_file(Questions),
    Lines = binary:split(Text, <<"\n">>, [global, trim]),
    [io:put_chars([answer(Codec, Line), $\n]) || Line <- Lines].

%% Compiling is slow, so the result is kept under a digest of what it came from.
load(Cache, Modules) ->
    Sources = [source(Module) || Module <- Modules],
    Digest = binary:encode_hex(erlang:md5([erlang:system_info(version) | Sources])),
    Beam = filename:join(Cache, binary_to_list(Digest) ++ ".beam"),
    filelib:is_regular(Beam) orelse compile(Beam, Modules),
    {ok, Code} = file:read_file(Beam),
    {module, Codec} = lists:keyfind(module, 1, beam_lib:info(Code)),
    {module, Codec} = code:load_binary(Codec, Beam, Code),
    Codec.

%% Erlang would give the names of an integer or of bits in the place of the value. With names it
%% would also drop the zeros at the end of a bit string, which we send as they are given.
%% Erlang does not take a no-break space for a space, and some official modules have them.
source(Module) ->
    {ok, Original} = file:read_file(Module),
    Text = binary:replace(Original, <<16#A0/utf8>>, <<" ">>, [global]),
    re:replace(Text, "(INTEGER|BIT STRING)\\s*{[^}]*}", "\\1", [global, {return, binary}]).

compile(Beam, Modules) ->
    Scratch = Beam ++ "." ++ os:getpid(),
    Set = filename:join(Scratch, "Judged.set.asn"),
    ok = filelib:ensure_dir(Set),
    Names = [filename:basename(Module) || Module <- Modules],
    [ok = file:write_file(filename:join(Scratch, filename:basename(M)), source(M)) || M <- Modules],
    ok = file:write_file(Set, [[Name, $\n] || Name <- Names]),
    Source = case Names of [Only] -> filename:join(Scratch, Only); _ -> Set end,
    Unoptimised = [no_copt, no_ssa_opt, no_postopt],
    ok = asn1ct:compile(Source, [per, {i, Scratch}, {outdir, Scratch} | Unoptimised]),
    [Compiled] = filelib:wildcard("*.beam", Scratch),
    ok = file:rename(filename:join(Scratch, Compiled), Beam),
    ok = file:del_dir_r(Scratch).

answer(Codec, Line) ->
    [Name, Hex] = binary:split(Line, <<" ">>),
    Type = binary_to_atom(Name),
    case Codec:decode(Type, binary:decode_hex(Hex)) of
        {ok, Value} -> again(Codec:encode(Type, Value), Value);
        {error, {asn1, {{undefined_type, _}, _}}} -> "undefined";
        {error, Reason} -> failed(Reason)
    end.

again({ok, Bytes}, Value) -> [string:lowercase(binary:encode_hex(Bytes)), leaves(Value)];
again({error, Reason}, _) -> failed(Reason).

failed(Reason) -> io_lib:format("failed ~0P", [Reason, 20]).

%% Text is a list of numbers in Erlang, so every string is spelled as its octets.
leaves(asn1_NOVALUE) -> " -";
leaves(Number) when is_integer(Number) -> [$\s, integer_to_list(Number)];
leaves(Name) when is_atom(Name) -> [$\s, plain(Name)];
leaves(List) when is_list(List) -> [leaves(Element) || Element <- List];
leaves(<<>>) -> [];
leaves(<<Octet, Rest/bits>>) -> [leaves(Octet), leaves(Rest)];
leaves(Bits) when is_bitstring(Bits) ->
    <<Number:(bit_size(Bits))>> = Bits,
    [leaves(Number), $/, integer_to_list(bit_size(Bits))];
leaves(Tuple) ->
    [Tag | Members] = tuple_to_list(Tuple),
    [tag(Tag), leaves(Members)].

%% A record's name starts with a capital. Of the rest, only true alternatives count.
tag(Arc) when is_integer(Arc) -> leaves(Arc);
tag(Name) ->
    case atom_to_list(Name) of
        [First | _] when First =< $Z -> [];
        "choice-" ++ _ -> [];
        "asn1_OPENTYPE" -> [];
        _ -> leaves(Name)
    end.

plain(Name) -> [Letter || Letter <- string:lowercase(atom_to_list(Name)), Letter =/= $-].
